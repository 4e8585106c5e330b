// Prints the commands, arguments and flags of a built `klamm` command as JSON, the hidden ones too.
// Usage: list-commands.js PATH_OF_CLI_JS
import { pathToFileURL } from 'node:url';
import { Command } from 'commander';

function describeInput({ required, variadic, argChoices, defaultValue }) {
  return { required, variadic, choices: argChoices, default: JSON.stringify(defaultValue, withBigints) };
}

function withBigints(_name, value) {
  return typeof value === 'bigint' ? String(value) : value;
}

function describeOption(option) {
  const value = option.required ? 'needed' : option.optional ? 'optional' : 'none';
  return { ...describeInput(option), required: option.mandatory, value };
}

function describeCommand(command) {
  const inputs = [
    ...command.registeredArguments.map((it, at) => [`<argument ${at + 1}>`, describeInput(it)]),
    ...command.options.flatMap((it) =>
      [it.short, it.long].filter(Boolean).map((flag) => [flag, describeOption(it)]),
    ),
  ];

  const commands = command.commands.flatMap((it) =>
    [it.name(), ...it.aliases()].map((name) => [name, describeCommand(it)]),
  );

  return { inputs: Object.fromEntries(inputs), commands: Object.fromEntries(commands) };
}

// The command keeps its definition to itself, so it is taken at the moment when it would parse its arguments.
Command.prototype.parseAsync = async function () {
  console.log(JSON.stringify(describeCommand(this)));
};

await import(pathToFileURL(process.argv[2]).href);
