# Sourced by the checks that install the project afresh. They run in a scratch folder, which is removed afterwards.
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

claimed=$(sed -n 's/.*Programming Language :: Python :: \(3\.[0-9]*\).*/\1/p' "$checkout/pyproject.toml")
oldest=$(head -1 <<<"$claimed")
newest=$(tail -1 <<<"$claimed")

python_for() {
    for python in "python$1" "${PYENV_ROOT:-$HOME/.pyenv}"/versions/"$1".*/bin/python; do
        if "$python" -c '' 2>/dev/null; then echo "$python"; return; fi
    done
    micromamba create -qy -p "$scratch/python$1" -c conda-forge --override-channels "python=$1" >&2
    echo "$scratch/python$1/bin/python"
}
