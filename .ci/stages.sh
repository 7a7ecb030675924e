# shellcheck shell=bash
# Runs the stages of .ci/run, in the foreground or beside it, and prints the time of each when the run ends.

STAGES=$(mktemp -d)
export STAGES
export STARTED_AT=$EPOCHSECONDS
declare -A lanes=()

# stage NAME COMMAND...: runs a command or a function, records its time, and ends the run or the lane if it fails.
stage() {
  local from=$EPOCHSECONDS code=0
  echo "=== $1"
  # A function that ran as part of a condition would go on after an error, so the shell's option is switched instead.
  set +e
  (set -e && "${@:2}") > >(tee "$STAGES/$1.out") 2>&1
  code=$?
  set -e
  printf '%s\t%s\t%s\t%s\n' $((from - STARTED_AT)) $((EPOCHSECONDS - from)) "$code" "${LANE:+beside: }$1" >>"$STAGES/times"
  return "$code"
}

# beside FUNCTION [idle]: starts a lane, which is a function of stages that runs in the background. An idle lane gets
# only the CPU that nothing else wants. Linux shares the CPU between sessions first, so the lane has a session of its own.
beside() {
  local priority=:
  [[ ${2:-} != idle ]] || priority='renice -n 19 $$ >/dev/null; chrt --idle --pid 0 $$; [[ ! -w /proc/self/autogroup ]] || echo 19 >/proc/self/autogroup'
  LANE=$1 setsid bash -euo pipefail -c "$(declare -f); $priority; $1" >"$STAGES/$1.log" 2>&1 &
  lanes[$1]=$!
}

# await FUNCTION: waits for a lane, ends what it left running, prints its output, and fails if it did.
await() {
  local code=0
  wait "${lanes[$1]}" || code=$?
  kill -- "-${lanes[$1]}" 2>/dev/null || true
  unset "lanes[$1]"
  cat "$STAGES/$1.log"
  return "$code"
}

minutes() { printf '%d:%02d' $(($1 / 60)) $(($1 % 60)); }

finish() {
  local code=$? lane from took result name
  for lane in "${!lanes[@]}"; do
    kill -- "-${lanes[$lane]}" 2>/dev/null || true
    ((code != 0)) || code=1
    echo "=== The lane $lane was not waited for. It had last printed:" && tail --lines 5 "$STAGES/$lane.log"
  done
  # A long log is often read only at its end, so that is where the cause of a failure goes.
  while IFS=$'\t' read -r from took result name; do
    [[ $result != 0 ]] || continue
    echo "=== The end of the failed stage \"$name\":"
    tail --lines 120 "$STAGES/${name#beside: }.out" || true
  done <"$STAGES/times"
  printf '\n%6s %6s  %s\n' start took stage
  sort --numeric-sort --stable "$STAGES/times" | while IFS=$'\t' read -r from took result name; do
    printf '%6s %6s  %s%s\n' "$(minutes "$from")" "$(minutes "$took")" "$name" "$([[ $result == 0 ]] || echo ' (FAILED)')"
  done
  printf '%6s %6s  %s\n' "" "$(minutes $((EPOCHSECONDS - STARTED_AT)))" "in all"
  rm -rf "$STAGES"
  exit "$code"
}
touch "$STAGES/times"
trap finish EXIT
