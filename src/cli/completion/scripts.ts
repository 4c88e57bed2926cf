// Each script passes the line to `berth __complete`, which answers "files", or "words" and then one word a line.
// No script expands or evaluates a word of the answer.

const bash = `_berth() {
  local kind word
  COMPREPLY=()
  {
    read -r kind
    while IFS= read -r word; do COMPREPLY+=("$word"); done
  } < <(command berth __complete -- "\${COMP_LINE:0:COMP_POINT}" "$2" 2>/dev/null)
  if [[ $kind == files ]]; then compopt -o default 2>/dev/null; fi
  return 0
}
complete -F _berth berth`;

const zsh = `#compdef berth
_berth() {
  local -a answer
  answer=("\${(@f)$(command berth __complete -- "\${words[1,CURRENT-1]} $QIPREFIX$PREFIX" 2>/dev/null)}")
  if [[ $answer[1] == files ]]; then
    compset -P '--[^=]#='
    _files
  else
    compadd -- "\${(@)answer[2,-1]}"
  fi
}
if [[ $funcstack[1] == _berth ]]; then _berth "$@"; else compdef _berth berth; fi`;

const fish = `function __berth_complete
    set -l answer (command berth __complete -- (commandline -cp | string collect) 2>/dev/null)
    if test "$answer[1]" = files
        set -l token (commandline -ct)
        set -l flag (string match -r -- '^--[^=]*=' "$token")
        for path in (__fish_complete_path (string replace -r -- '^--[^=]*=' '' "$token"))
            printf '%s\\n' "$flag$path"
        end
    else
        string join -- \\n $answer[2..-1]
    end
end
complete -c berth -f -a '(__berth_complete)'`;

export const SCRIPTS = { bash, zsh, fish };
