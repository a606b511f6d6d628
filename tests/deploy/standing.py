"""A standing ring on loopback, with its services as real processes."""

import json
import os
import subprocess
from dataclasses import replace

from processes import COMMAND, wait_for

from proxring.coordinator.deployment.keyfile import write_key
from proxring.coordinator.deployment.ringfile import Members, standing_files
from proxring.coordinator.standing.submission import open_submission, submit
from proxring.protocol.keys import SecretKey
from proxring.protocol.roster import Member


class Started:
    def __init__(self, stem, *arguments):
        self._out, self._log = stem.with_suffix(".out"), stem.with_suffix(".log")
        with self._out.open("w") as out, self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, arguments)],
                stdout=out,
                stderr=log,
                env=os.environ | {"OMP_NUM_THREADS": "1"},
            )

    @property
    def log(self):
        return self._log.read_text()

    def says(self, words, times=1):
        wait_for(lambda: self.log.count(words) >= times or self.process.poll() is not None, 120)
        assert self.log.count(words) >= times, self.log

    def ends(self, code):
        assert self.process.wait(200) == code, self.log
        return json.loads(self._out.read_text() or "null")

    def kill(self):
        self.process.kill()
        self.process.wait()


class StandingRing:
    """`parts` maps names to the text of part.toml. Without a `port`, nobody has an address."""

    def __init__(self, root, parts, port=None):
        self.root, self.services, self._started = root, {}, []
        members = []
        for index, name in enumerate([*parts, "operator"]):
            secret = SecretKey.generate()
            write_key(root / name, secret)
            members.append(Member(name, secret.public, port and f"127.0.0.1:{port + index}"))
            if name in parts:
                (root / name / "part.toml").write_text(parts[name])
        self.members = Members(tuple(members[:-1]), members[-1])
        self.publish()

    def publish(self, only=None, **changes):
        """Give every party, or only some, the ring file with these changes."""
        self.members = replace(self.members, **changes)
        (content,) = standing_files(self.members).values()
        for folder in only or [path.parent.name for path in self.root.glob("*/secret.key")]:
            (self.root / folder / "ring.new").write_bytes(content)
            (self.root / folder / "ring.new").replace(self.root / folder / "ring.toml")

    def start(self, *arguments):
        self._started.append(Started(self.root / f"process-{len(self._started)}", *arguments))
        return self._started[-1]

    def serve(self, *names):
        names = names or [agent.name for agent in self.members.agents]
        for name in names:
            self.services[name] = self.start("agent", self.root / name, "--serve")
        for name in names:
            self.services[name].says("serves")

    def study(self, text, name="study"):
        (self.root / f"{name}.toml").write_text(text)
        return self.root / f"{name}.toml"

    def submit(self, text, patience=90, progress=lambda *_: None, **options):
        """From this process, which saves an interpreter's start."""
        submission = open_submission(self.study(text), self.root / "operator", patience=patience)
        return submit(submission, progress, **options)

    def submit_command(self, text, *options, name="study"):
        file, folder = self.study(text, name), self.root / "operator"
        return self.start("submit", file, folder, "--json", "--patience", 90, *options)

    def studies(self, name):
        return sorted((self.root / name).glob("studies/[0-9]*"))

    def outcomes(self, name):
        lines = (self.root / name / "disclosures.jsonl").read_text().splitlines()
        return [json.loads(line)["outcome"] for line in lines]

    def close(self):
        for started in self._started:
            started.kill()
