#!/usr/bin/env bash
# Try slurm.py on a one-node SLURM on 127.0.0.1, and check its answers independently.
#
#   apt-get install slurm-wlm munge iproute2; pip install "l1dist[slurm]"
#   sudo env PATH="$PATH" bash cluster/slurm_trial.sh
#
# The daemons get a network, process table, key and configuration of their own, so they meet no
# SLURM that is installed here, and nothing outlives the script.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)

if [[ ${1-} != --inside ]]; then
    for tool in slurmctld slurmd sbatch munged ip unshare; do
        command -v "$tool" >/dev/null || { echo "$tool is missing; see the top of $0" >&2; exit 2; }
    done
    [[ $EUID == 0 ]] || { echo "namespaces and slurmd need root" >&2; exit 2; }
    folder=$(mktemp -d)
    trap 'rm -rf "$folder"' EXIT
    unshare --net --pid --fork --kill-child --mount-proc bash "$0" --inside "$folder"
    exit
fi

cd "$2"
ip link set lo up
ip address add 127.0.0.2/8 dev lo # glibc resolves nothing for SLURM on a host with only 127.0.0.1
mkdir state spool
export SLURM_CONF=$PWD/slurm.conf TMPDIR=$PWD
cat >slurm.conf <<END
ClusterName=trial
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$PWD/munge.socket
StateSaveLocation=$PWD/state
SlurmdSpoolDir=$PWD/spool
SlurmctldPidFile=$PWD/slurmctld.pid
SlurmdPidFile=$PWD/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=trial Nodes=ALL Default=YES State=UP
END
(umask 077 && head -c 128 /dev/urandom >munge.key)
munged --force --key-file="$PWD/munge.key" --socket="$PWD/munge.socket" \
    --pid-file="$PWD/munged.pid" --log-file="$PWD/munged.log" --seed-file="$PWD/munged.seed"
slurmctld -D >slurmctld.log 2>&1 &
slurmd -D >slurmd.log 2>&1 &
idle() { [[ $(sinfo -h -o %t 2>/dev/null) == idle ]]; }
await() {
    for _ in $(seq 120); do "$1" && return; sleep 0.5; done
    tail -n 20 ./*.log >&2
    echo "SLURM is not $1" >&2
    exit 1
}
await idle

python "$here/trial_problems.py" write
echo "| Command under $(sinfo -V) | Exit status | Answer |"
echo "|---|---|---|"
try() { # the name of the check, and slurm.py's arguments
    local status=0 answer=right
    timeout 600 sbatch --quiet --wait --mem 2G --output "$1.out" --wrap \
        "python '$here/slurm.py' --jobs 2 --cores 1 --memory 2GB --interface lo --wait 5m ${*:2}" ||
        status=$?
    python "$here/trial_problems.py" check "$1" || answer=wrong
    echo "| \`${*:2}\` | $status | $answer |"
    [[ $status == 0 && $answer == right ]] || { cat "$1.out" >&2; exit 1; }
    await idle # which shows that no worker's job is left
}
try solve solve A.zarr --lam-ratio 0.1 --out result.zarr
try solve A.zarr # the short form, over the result that is there
try path path A.zarr --n-lams 5 --out path.zarr
try sweep sweep sweep.toml --out cube.zarr
try pagerank pagerank edges.csv --seeds-file seeds.txt --top-k 10 --out ranks.csv
