"""A thin driver for Docker and Compose."""

import json
import os
import shutil
import subprocess
from functools import cache


def call(*command, check=True, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=1200, **options
    )
    assert not (check and done.returncode), f"{command}\n{done.stdout}\n{done.stderr}"
    return done


def docker(*arguments):
    return call("docker", *arguments).stdout.strip()


@cache
def compose_command():
    if call("docker", "compose", "version", check=False).returncode == 0:
        return ["docker", "compose"]
    assert shutil.which("docker-compose"), "neither `docker compose` nor docker-compose is here"
    return ["docker-compose"]


class Project:
    def __init__(self, folder, name, variables):
        self.folder, self.name, self.network = folder, name, f"{name}_ring"
        self._environment = os.environ | variables

    def compose(self, *arguments):
        command = [*compose_command(), "--project-name", self.name, *arguments]
        done = call(*command, cwd=self.folder, env=self._environment)
        return done.stdout + done.stderr

    def container(self, service):
        labels = (f"project={self.name}", f"service={service}")
        filters = [f"--filter=label=com.docker.compose.{label}" for label in labels]
        return docker("ps", "--all", "--quiet", *filters)

    def inspect(self, service):
        return json.loads(docker("inspect", self.container(service)))[0]

    def address(self, service):
        return self.inspect(service)["NetworkSettings"]["Networks"][self.network]["IPAddress"]

    def python(self, service, script):
        """Run a script in a party's container, as the party's user."""
        return docker("exec", self.container(service), "python", "-c", script)

    def wait(self, *services):
        codes = docker("wait", *map(self.container, services)).split()
        assert codes == ["0"] * len(services), self.compose("logs", "--no-color", "--tail=20")
