# shellcheck shell=bash
# The programs list the words that fit. Where they list none, bash offers files.
_ans_complete() {
  mapfile -t COMPREPLY < <("$1" --complete "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _ans_complete ansd ansctl ans-testnet
