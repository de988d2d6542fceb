#!/bin/bash
# Takes the options of "docker run" that a build uses, and knows one image: this host.
echo "$*" >> "$0.calls"
[ "$1" = run ] || exit 0
shift
options=(--unshare-all --ro-bind /usr /usr --ro-bind /etc /etc --dev /dev --tmpfs /tmp)
for name in bin lib lib64; do options+=(--ro-bind-try "/$name" "/$name"); done
while [[ $1 == --* ]]; do
  IFS=: read -r source target mode <<< "${1#*=}"
  case $1 in
    --volume=*:ro,z) options+=(--ro-bind "$source" "$target") ;;
    --volume=*) options+=(--bind "$source" "$target") ;;
    --workdir=*) options+=(--chdir "$source") ;;
    --env=*) export "${1#*=}" ;;
  esac
  shift
done
[ "$1" = example.org/builder:1 ] || { echo 'no such image' >&2; exit 125; }
exec bwrap "${options[@]}" "${@:2}"
