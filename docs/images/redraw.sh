#!/bin/sh
# Makes the pictures of the example sweep and studies, of the report and of the live page again.
# `baselines` needs pdftoppm, and the last two need Chromium.
#   sh docs/images/redraw.sh [loss|baselines|misreporting|inference|curious_neighbour|report|live]...
set -eu
cd "$(dirname "$0")/../.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

[ $# -gt 0 ] || set -- loss baselines misreporting inference curious_neighbour report live
for name; do
    if [ "$name" = report ]; then
        peeropf solve pglib_opf_case30_ieee --runtime simulate --out "$scratch/report" \
            --faults examples/faults/storm.toml
        chromium --headless --no-sandbox --hide-scrollbars --disable-background-networking \
            --user-data-dir="$scratch/browser" --window-size=1040,1560 \
            --screenshot=docs/images/report.png "file://$scratch/report/report.html" 2>/dev/null
    elif [ "$name" = live ]; then
        printf '[[fault]]\nkind = "delay"\nms = 30\n' >"$scratch/slow.toml"
        python docs/images/live.py docs/images/live.png 15 18 19 examples/coast16.m \
            --profile examples/sunny.csv --horizon --faults "$scratch/slow.toml"
    elif [ -f "examples/studies/$name.py" ]; then
        python "examples/studies/$name.py" "docs/images/$name.png"
    else
        peeropf experiment "examples/experiments/$name.toml" --out "$scratch/$name"
        cp "$scratch/$name/plots.png" "docs/images/$name.png"
        [ "$name" != baselines ] || pdftoppm -png -r 170 -singlefile \
            "$scratch/$name/figures/convergence-by-steps-at-last.pdf" "docs/images/$name"
    fi
done
