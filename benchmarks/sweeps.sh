#!/usr/bin/env bash
# The published sweeps. They resume from their files in benchmarks/results/, so delete those first to measure afresh.
#
#     sweeps.sh [BLOCK ...] [FLAG ...]
#
# With no block, all of them run. Flags, such as --processes 1, go to every command that samples.
set -euo pipefail
cd "$(dirname "$0")/.."

matching=(restriction concat-mwpm chromobius)
fast=(ptas ptas-ml "${matching[@]}")
slow=(tesseract-short-beam mw_parity_factor bposd)

sweep() {
    colour-ptas sweep --out "$csv" "$@" "${flags[@]}"
}

combine() {
    sinter combine "$csv" >"$csv.combined"
    mv "$csv.combined" "$csv"
}

# Takes the p at which to compare times.
report() {
    combine
    colour-ptas report "$csv" --time_at "$1" --out "${csv%.csv}.png" >"${csv%.csv}.txt"
}

run_bitflip() {
    local grid=(--noise bitflip --distances 9 13 17 21 --probabilities 0.05 0.06 0.07 0.08 0.09 0.10 0.11 0.12)
    sweep "${grid[@]}" --decoders "${fast[@]}" --max_shots 4e5 --max_errors 2e4
    sweep "${grid[@]}" --decoders "${slow[@]}" --max_shots 4000 --max_errors 200
    report 0.07
}

run_depolarising() {
    local grid=(--noise depolarising --distances 5 9 13
        --probabilities 0.08 0.10 0.12 0.13 0.14 0.16 0.17 0.18 0.19 0.20)
    sweep "${grid[@]}" --decoders ptas-ml "${matching[@]}" --max_shots 2e5 --max_errors 1e4
    local few=("${grid[@]}" --max_shots 3000 --max_errors 200)
    sweep "${few[@]}" --decoders "${slow[@]}" --distances 5 9
    sweep "${few[@]}" --decoders mw_parity_factor bposd --distances 13
    # Past p = 0.12, Tesseract would need hours at this distance.
    sweep "${few[@]}" --decoders tesseract-short-beam --distances 13 --probabilities 0.08 0.10 0.12
    report 0.12
}

# The distances lie on both sides of the exact DP's reach.
run_ties() {
    sweep --noise depolarising --distances 9 13 17 21 --decoders ptas --max_shots 1.2e4 --max_errors 1e9 \
        --probabilities 0.170 0.177 0.184 0.191 0.198
    report 0.177
}

# Each decoder has its own range of p, around its crossing. Shots alone end a point.
run_large() {
    local grid=(--noise bitflip --distances 21 31 51 71 --max_errors 1e9)
    sweep "${grid[@]}" --decoders restriction --max_shots 8000 --probabilities 0.075 0.079 0.083 0.087 0.091
    sweep "${grid[@]}" --decoders concat-mwpm --max_shots 4000 --probabilities 0.079 0.083 0.087 0.091 0.095
    local ours=("${grid[@]}" --decoders ptas --probabilities 0.091 0.096 0.100 0.104 0.110)
    sweep "${ours[@]}" --distances 21 31 --max_shots 2e4
    sweep "${ours[@]}" --distances 51 --max_shots 6000
    sweep "${ours[@]}" --distances 71 --max_shots 3000
    report 0.091
}

run_strips() {
    local ours=(--decoders ptas-approx-ml --max_errors 1e9)
    sweep "${ours[@]}" --noise bitflip --distances 21 31 51 71 --max_shots 2e4 \
        --probabilities 0.103 0.106 0.109 0.112 0.115
    sweep "${ours[@]}" --noise depolarising --distances 15 21 31 41 --max_shots 8000 \
        --probabilities 0.179 0.184 0.189 0.194 0.199
    report 0.109
    cp "${csv%.csv}.png" docs/pictures/
}

# Each erased share has its own range of p, around its crossing.
run_erasure() {
    local ours=(--decoders ptas-approx-ml --distances 15 25 41 --max_shots 6000 --max_errors 1e9)
    while read -r share probabilities; do
        # shellcheck disable=SC2086
        sweep "${ours[@]}" --erasure "$share" --probabilities $probabilities </dev/null >/dev/null
    done <<END
0 0.099 0.104 0.109 0.114 0.119
0.1 0.082 0.087 0.092 0.097 0.102
0.2 0.062 0.067 0.072 0.077 0.082
0.3 0.042 0.046 0.050 0.054 0.058
0.4 0.018 0.021 0.024 0.027 0.030
0.45 0.006 0.009 0.012 0.015 0.018
0.48 0.001 0.0025 0.004 0.0055 0.007
END
    combine
    colour-ptas report "$csv" --threshold_against erasure --out docs/pictures/erasure.png >"${csv%.csv}.txt"
}

# Chromobius crosses at a lower p, so each decoder has its own range.
run_phenomenological() {
    local grid=(--noise phenomenological --max_errors 1e9)
    local ours=("${grid[@]}" --decoders ptas --probabilities 0.031 0.033 0.035 0.037 0.039)
    sweep "${ours[@]}" --distances 9 --max_shots 1e4
    sweep "${ours[@]}" --distances 13 --max_shots 3000
    sweep "${ours[@]}" --distances 17 --max_shots 1000
    sweep "${ours[@]}" --distances 21 --max_shots 400
    sweep "${grid[@]}" --decoders chromobius --distances 9 13 17 21 --max_shots 4000 \
        --probabilities 0.025 0.027 0.029 0.031 0.033
    report 0.031
}

run_si1000() {
    local grid=(--noise si1000 --distances 7 9 11 13 --max_errors 400 --max_shots 2e4)
    sweep "${grid[@]}" --decoders ptas --probabilities 0.0027 0.003 0.0033 0.0036 0.0039
    sweep "${grid[@]}" --decoders chromobius --probabilities 0.0016 0.0018 0.002 0.0022 0.0024 0.0027
    report 0.0027
}

run_rare() {
    local out=benchmarks/results/rare-rates.jsonl
    colour-ptas estimate --out "$out" --distances 11 21 --decoders ptas "${matching[@]}" --max_shots 2e6 \
        --probabilities 0.0001 0.0003 0.001 0.003 0.01 0.03 0.1 --max_errors 200 "${flags[@]}" >/dev/null
    colour-ptas report "$out" --no_curves --out docs/pictures/rare-rates.png >"${out%.jsonl}.txt"
}

# A matching decoder's rate on a large code is often unreliable even after these shots.
run_lambda() {
    local out=benchmarks/results/lambda.jsonl
    colour-ptas estimate --out "$out" --distances 7 11 15 21 31 41 51 --probabilities 0.01 0.03 \
        --decoders ptas chromobius restriction --max_errors 100 --max_shots 6e4 "${flags[@]}" >/dev/null
    # Matching decoders converge slowly, so they get more samples where that can make a rate reliable.
    colour-ptas estimate --out "$out" --distances 15 21 --probabilities 0.01 \
        --decoders chromobius restriction --max_errors 100 --max_shots 1e6 "${flags[@]}" >/dev/null
    colour-ptas report "$out" --target_rate 1e-12 >"${out%.jsonl}.txt"
    colour-ptas report "$out" --target_rate 1e-12 --only_lambda --out docs/pictures/lambda.png >/dev/null
}

# From distance 9, counting the failures of ptas at these rates is quicker than splitting.
run_circuit_lambda() {
    local out=benchmarks/results/circuit-lambda.jsonl
    local grid=(--out "$out" --noise si1000 --probabilities 0.001 0.0005 --max_shots 5e6 "${flags[@]}")
    colour-ptas estimate "${grid[@]}" --decoders ptas chromobius --distances 5 7 --max_errors 200 >/dev/null
    colour-ptas estimate "${grid[@]}" --decoders chromobius --distances 9 11 13 --max_errors 25 >/dev/null
    local counted=(--noise si1000 --decoders ptas --max_shots 1e9)
    sweep "${counted[@]}" --distances 9 --probabilities 0.001 0.0005 --max_errors 30 >/dev/null
    sweep "${counted[@]}" --distances 11 --probabilities 0.001 --max_errors 30 >/dev/null
    sweep "${counted[@]}" --distances 13 --probabilities 0.001 --max_errors 12 >/dev/null
    sweep "${counted[@]}" --distances 11 --probabilities 0.0005 --max_errors 12 >/dev/null
    combine
    colour-ptas report "$out" "$csv" --per_round --target_rate 1e-12 >"${out%.jsonl}.txt"
}

run_worst() {
    local out=benchmarks/results/worst-cases.jsonl
    # This failure is hard to find, so its search is longer.
    colour-ptas worst_case --out "$out" --distances 15 --decoders concat-mwpm --max_shots 3.5e6 "${flags[@]}" >/dev/null
    colour-ptas worst_case --out "$out" --distances 7 9 11 13 15 17 19 21 --decoders ptas "${matching[@]}" \
        --max_shots 1e6 "${flags[@]}" >"${out%.jsonl}.txt"
    colour-ptas draw --worst_case "$out" --decoder chromobius --distance 7 --out docs/pictures/worst-case.png
}

# The README's command and picture, as they are without the peers.
run_readme() {
    local csv=benchmarks/results/comparison.csv
    sweep --decoders ptas restriction concat-mwpm --quiet
    combine
    colour-ptas report "$csv" --out docs/pictures/comparison.png >/dev/null
}

all=(bitflip depolarising ties large strips erasure phenomenological si1000 rare lambda circuit_lambda worst readme)
blocks=()
while [[ $# -gt 0 && $1 != -* ]]; do
    if ! declare -F "run_$1" >/dev/null; then
        echo "There is no block '$1'. Choose from: ${all[*]}." >&2
        exit 2
    fi
    blocks+=("$1")
    shift
done
flags=("$@")
[[ ${#blocks[@]} -gt 0 ]] || blocks=("${all[@]}")

for block in "${blocks[@]}"; do
    csv="benchmarks/results/sweep-$block.csv"
    "run_$block"
done
