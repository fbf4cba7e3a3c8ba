#!/bin/bash
# Runs each line from the second serial port as a script, and answers with its status and output.
# Scripts and outputs are in base64.
exec </dev/ttyS1 >/dev/ttyS1
stty raw -echo
echo ready
while read -r script; do
    base64 --decode <<<"$script" >/run/agent.script
    HOME=/root env --chdir=/root bash -e /run/agent.script </dev/null &>/run/agent.output
    echo "$? $(base64 --wrap=0 /run/agent.output)"
done
