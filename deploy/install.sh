#!/usr/bin/env bash
# Installs or upgrades Shardwell as a service, from the built copy that this script is in.
# Settings, tokens and data that exist stay as they are.
#
#   DESTDIR        A folder that stands for /. The files that are put there still name their final paths.
#   MANAGE_SYSTEM  1 makes the user, sets owners and starts the service. It is 1 without DESTDIR, and 0 with it.
set -euo pipefail
umask 022

root=${DESTDIR:-}
manage=${MANAGE_SYSTEM:-$([[ -n $root ]] && echo 0 || echo 1)}
origin=$(cd "$(dirname "$0")/.." && pwd -P)
program=$root/opt/shardwell
config=$root/etc/shardwell

fail() {
  echo "install.sh: $*" >&2
  exit 1
}

on_system() {
  if [[ $manage == 1 ]]; then "$@"; fi
}

# What is in the service's folders is written as its user, so that a link planted there leads nowhere else.
as_service() {
  if [[ $manage == 1 ]]; then runuser -u shardwell -- "$@"; else "$@"; fi
}

check_requirements() {
  local node=node
  [[ -z $root || $root == /* ]] || fail "DESTDIR must be an absolute path"
  if [[ -z $root ]]; then
    ((EUID == 0)) || fail "run this as root"
    [[ $manage != 1 || -d /run/systemd/system ]] || fail "systemd is not running; MANAGE_SYSTEM=0 only copies the files"
    node=$(PATH=/usr/local/bin:/usr/bin command -v node) || fail "the service needs node in /usr/bin or /usr/local/bin"
  fi
  "$node" -e 'const [major, minor] = process.versions.node.split(".").map(Number);
    process.exit(major > 20 || (major === 20 && minor >= 19) ? 0 : 1)' ||
    fail "Node.js 20.19 or later is needed"
  [[ -f $origin/dist/shardwell.js && -d $origin/node_modules ]] || fail "run \"npm ci\" in $origin first"
}

make_user() {
  getent passwd shardwell >/dev/null ||
    useradd --system --user-group --home-dir /var/lib/shardwell --no-create-home --shell /usr/sbin/nologin shardwell
}

# Each install has a folder of its own, because a running server goes on loading code from the one it started in.
copy_program() {
  local packages package parts=(package.json LICENSE README.md db.env.example dist docs deploy haproxy systemd)
  packages=$(cd "$origin" && npm ls --omit=dev --all --parseable --offline --no-update-notifier --logs-max=0) ||
    fail "packages are missing; run \"npm ci\" in $origin"
  while IFS= read -r package; do
    package=${package#"$origin"/}
    # One that is nested in another comes along with it.
    [[ $package != node_modules/* || $package == */node_modules/* ]] || parts+=("$package")
  done <<<"$packages"

  mkdir -p "$program/releases"
  release=$(mktemp -d "$program/releases/$(date +%Y%m%d_%H%M%S).XXXX")
  trap 'rm -rf "$release"' EXIT
  tar -C "$origin" -cf - "${parts[@]}" | tar -C "$release" -xf - --no-same-owner
  chmod -R u=rwX,go=rX "$release"
  chmod 755 "$release/dist/shardwell.js" "$release"/deploy/*.sh "$release/deploy/backup.mjs"
  "$release/dist/shardwell.js" --help >/dev/null || fail "the copy of the program does not run"
}

switch_program() {
  trap - EXIT
  if [[ -L $program/current ]]; then
    ln -sfn "$(readlink "$program/current")" "$program/previous"
  fi
  ln -sfn "releases/${release##*/}" "$program/next"
  mv -T "$program/next" "$program/current"
  mkdir -p "$root/usr/local/bin"
  ln -sfn ../../../opt/shardwell/current/dist/shardwell.js "$root/usr/local/bin/shardwell"
}

prune_programs() {
  local folder
  for folder in "$program"/releases/*; do
    [[ $folder -ef $program/current || $folder -ef $program/previous ]] || rm -rf "$folder"
  done
}

install_once() {
  [[ -e $2 ]] || install -D -m 644 "$1" "$2"
}

# Prints the folder that a key of db.env names, as the server reads it.
folder_of() {
  (cd "$release" && node --input-type=module -e '
    import { loadSettings } from "./dist/server/load-settings.js";
    const [config, root, key] = process.argv.slice(1);
    try {
      const path = loadSettings({}, {}, config).settings[key];
      console.log(path.startsWith(root + "/") ? path : root + path);
    } catch (error) {
      console.error(error.message);
      process.exit(1);
    }' "$config" "$root" "$1")
}

make_folder() {
  if [[ ! -d $1 ]]; then
    mkdir -p "$1"
    chmod 700 "$1"
    on_system chown shardwell:shardwell "$1"
  fi
}

# PROXY_PORT's socket lies within HAProxy's chroot. It gets the folder's group, and nobody else can reach it.
make_proxy_folder() {
  local folder=$root/var/lib/haproxy/shardwell
  mkdir -p "$folder"
  if getent group haproxy >/dev/null; then on_system chown shardwell:haproxy "$folder"; else on_system chown shardwell: "$folder"; fi
  chmod 2750 "$folder"
}

# The file's presence marks the token as issued, so one that has been revoked does not come back.
# The secret moves through files and pipes only.
make_token() {
  local file=$config/$1.token permission=$2
  if [[ -e $file ]]; then
    return
  fi
  (
    umask 077
    node -p 'require("node:crypto").randomBytes(32).toString("hex")' >"$file.new"
    printf '\n{"sha256":"%s","perm":"%s","fingerprint":"%s","label":"%s"}\n' \
      "$(tr -d '\n' <"$file.new" | sha256sum | cut -c1-64)" "$permission" \
      "$(sed -E 's/^(.{4}).*(.{4})$/\1...\2/' "$file.new")" "$1" | as_service tee -a "$data/tokens.conf" >/dev/null
  )
  mv "$file.new" "$file"
  echo "made a token: $file"
}

share_prometheus_token() {
  if getent group prometheus >/dev/null; then
    chown root:prometheus "$config/prometheus.token"
    chmod 640 "$config/prometheus.token"
  fi
}

start_service() {
  systemctl daemon-reload
  if ! systemctl is-enabled --quiet shardwell.service; then
    systemctl enable shardwell.service shardwell-backup.timer
  fi
  systemctl restart shardwell.service || fail "the server did not start; see: journalctl -u shardwell"
  if systemctl is-enabled --quiet shardwell-backup.timer; then
    systemctl start shardwell-backup.timer
  fi
}

(($# == 0)) || fail "it takes no arguments; see docs/deployment.md"
cd /
check_requirements
on_system make_user
copy_program

install_once "$release/deploy/db.env" "$config/db.env"
data=$(folder_of DB_ROOT) || fail "the program stays as it was; correct $config/db.env"
logs=$(folder_of LOG_DIR)
make_folder "$data"
make_folder "$logs"
make_proxy_folder
make_token admin rwx
make_token prometheus r
on_system share_prometheus_token

install_once "$release/deploy/logrotate.conf" "$root/etc/logrotate.d/shardwell"
install_once "$release/deploy/tmpfiles.conf" "$root/etc/tmpfiles.d/shardwell.conf"
switch_program
install -D -m 644 -t "$root/etc/systemd/system" "$release"/systemd/*
on_system start_service
prune_programs
echo "installed: $release"
