#!/bin/sh
# Build a stand-in for the official slim Python image from Debian's packages, so that the Compose
# tests pull nothing from an image registry. An image of that name is kept and used again.
set -eu
image=${1:?usage: base-image.sh IMAGE}

docker image inspect "$image" >/dev/null 2>&1 && exit 0
if [ "$(id -u)" != 0 ]; then
    echo "debootstrap needs root: run 'sudo $0 $image' once" >&2
    exit 1
fi

# This machine's own Debian release, from the mirror that its apt uses.
source_of_debian() {
    apt-get indextargets --format '$(CODENAME) $(REPO_URI)' \
        'Created-By: Packages' 'Label: Debian' 'Component: main' |
        grep "^$(. /etc/os-release && echo "$VERSION_CODENAME") " | head -n 1
}
if ! command -v debootstrap >/dev/null || [ -z "$(source_of_debian)" ]; then
    # One unreachable source of another vendor must not stop us.
    apt-get update -qq || true
    DEBIAN_FRONTEND=noninteractive apt-get install -qq -y -o DPkg::Lock::Timeout=300 \
        debootstrap >/dev/null
fi
set -- $(source_of_debian)
if [ $# != 2 ]; then
    echo "apt has no Debian mirror here; set PROXRING_BASE to an image with Python 3.11+" >&2
    exit 1
fi

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
echo "building $image from Debian $1"
debootstrap --variant=minbase --include=python3-venv "$1" "$work/root" "$2" >"$work/log" 2>&1 ||
    { tail -n 20 "$work/log" >&2; exit 1; }
tar -C "$work/root" -c --one-file-system \
    --exclude='./var/cache/apt/*' --exclude='./var/lib/apt/lists/*' \
    --exclude='./usr/share/locale/*' --exclude='./usr/share/man/*' -f "$work/root.tar" .
docker import --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin' \
    "$work/root.tar" "$image"
