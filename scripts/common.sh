# Sourced by the other scripts.
# shellcheck shell=bash
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
export PATH="$PATH:$HOME/.cargo/bin:/usr/sbin"

# Postfix needs root. Only the programs that start it get it; Cargo never does.
as_root=(env)
[ "$(id -u)" = 0 ] || as_root=(sudo --preserve-env env "PATH=$PATH")

# Cargo, with what it runs run as root.
cargo_as_root() {
    local runner
    runner=$(printf '"%s",' "${as_root[@]}")
    cargo --config "target.'cfg(unix)'.runner = [${runner%,}]" "$@"
}

# Installs Cargo subcommands that are missing.
needs_cargo() {
    local tool
    for tool in "$@"; do
        command -v "$tool" >/dev/null || cargo install --locked --debug "$tool"
    done
}
