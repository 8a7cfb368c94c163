import { Argument, type Command, type Option } from 'commander';

/** What can be typed after the words of one command. */
interface Place {
  /** Such as `meshnode peer add`. */
  readonly path: string;
  /** Subcommands, and the fixed choices of arguments. */
  readonly words: string[];
  readonly options: Option[];
}

const SCRIPTS = { bash, zsh, fish };

export function addCompletion(program: Command): void {
  program
    .command('completion')
    .description('print a script that completes commands and flags in a shell')
    .addArgument(new Argument('<shell>', 'the shell').choices(Object.keys(SCRIPTS)))
    .action((shell: keyof typeof SCRIPTS) => console.log(SCRIPTS[shell](placesOf(program, program.name()))));
}

function placesOf(command: Command, path: string, inherited: readonly Option[] = []): Place[] {
  const help = command.createHelp();
  const children = help.visibleCommands(command);
  const choices = command.registeredArguments.flatMap(({ argChoices }) => argChoices ?? []);
  const words = [...children.map((child) => child.name()), ...choices];
  const passedOn = [...inherited, ...command.options.filter(({ hidden }) => !hidden)];
  return [
    { path, words, options: [...help.visibleOptions(command), ...inherited] },
    ...children.flatMap((child) =>
      [child.name(), ...child.aliases()].flatMap((name) => placesOf(child, `${path} ${name}`, passedOn)),
    ),
  ];
}

const flagsOf = ({ short, long }: Option) => [short, long].filter((flag) => flag !== undefined);

/** The other flags' values are files, or nothing that a shell could know. */
const valuedFlags = ({ options }: Place) => options.filter(({ required }) => required).flatMap(flagsOf);

/** For bash and zsh: sets `offered` to the words for the command line in `typed`, or leaves it empty for files. */
function walk(places: Place[]): string {
  const cases = places.map((place) => {
    const flags = place.options.flatMap(flagsOf).join(' ');
    return `    '${place.path}') names='${place.words.join(' ')}' flags='${flags}' valued='${valuedFlags(place).join(' ')}' ;;`;
  });
  return `_meshnode_place() {
  case $1 in
${cases.join('\n')}
    *) return 1 ;;
  esac
}

_meshnode_offer() {
  local current=$1 place=meshnode names flags valued word is_value=
  shift
  _meshnode_place "$place"
  for word in "$@"; do
    if [[ $word == = ]]; then is_value=1
    elif [[ -n $is_value ]]; then is_value=
    elif [[ " $valued " == *" $word "* ]]; then is_value=1
    elif _meshnode_place "$place $word"; then place="$place $word"
    fi
  done
  if [[ -n $is_value ]]; then offered=
  elif [[ $current == -* ]]; then offered=$flags
  else offered=$names
  fi
}
`;
}

function bash(places: Place[]): string {
  return `${walk(places)}
_meshnode() {
  local offered current=\${COMP_WORDS[COMP_CWORD]}
  _meshnode_offer "$current" "\${COMP_WORDS[@]:1:COMP_CWORD-1}"
  COMPREPLY=($(compgen -W "$offered" -- "$current"))
}

complete -o default -F _meshnode meshnode`;
}

function zsh(places: Place[]): string {
  return `#compdef meshnode
${walk(places)}
_meshnode() {
  local offered
  _meshnode_offer "$PREFIX" "\${(@)words[2,CURRENT-1]}"
  if [[ -n $offered ]]; then compadd -- \${=offered}; else _files; fi
}

# Loaded from fpath, this file is the function's first call. Otherwise it is being sourced.
if [[ $funcstack[1] == _meshnode ]]; then _meshnode "$@"; else compdef _meshnode meshnode; fi`;
}

function fish(places: Place[]): string {
  const quoted = (text: string) => `'${text.replace(/[\\']/g, '\\$&')}'`;
  const rules = places.flatMap(({ path, words, options }) => {
    const here = `complete -c meshnode -n "__meshnode_at ${quoted(path)}"`;
    const flags = options.map(({ short, long, required, description }) =>
      [
        here,
        short && `-s ${short.slice(1)}`,
        long && `-l ${long.slice(2)}`,
        required && '-rF',
        '-d',
        quoted(description),
      ]
        .filter(Boolean)
        .join(' '),
    );
    return words.length > 0 ? [`${here} -f -a ${quoted(words.join(' '))}`, ...flags] : flags;
  });
  return `function __meshnode_at
  set -l places ${places.map(({ path }) => quoted(path)).join(' ')}
  set -l valued ${[...new Set(places.slice(0, 1).flatMap(valuedFlags))].join(' ')}
  set -l place meshnode
  set -l previous ''
  for word in (commandline -opc)[2..-1]
    if not contains -- $previous $valued; and contains -- "$place $word" $places
      set place "$place $word"
    end
    set previous $word
  end
  test $place = $argv[1]
end

${rules.join('\n')}`;
}
