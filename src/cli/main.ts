#!/usr/bin/env node
import { Command, CommanderError } from 'commander';
import { version } from '../../package.json';
import { codeOf, messageOf } from '../util/errors.ts';
import { inform, print, printable } from '../util/terminal.ts';
import { commands, groups } from './commands.ts';
import { examples } from './options.ts';

function parentOf(program: Command, path: string): Command {
  const name = path.split(' ')[0] ?? '';
  const group = groups[name];
  if (!group) return program;
  return (
    program.commands.find((command) => command.name() === name) ??
    program.command(name).description(group.description).addHelpText('after', examples(group.example))
  );
}

async function run(args: string[]): Promise<void> {
  const program = new Command('davit')
    .description('Installs and upgrades Kubernetes operators from catalogs.')
    .enablePositionalOptions()
    .version(version)
    .addHelpText('after', examples('davit sandbox', 'davit plan -f extension.yaml'))
    .configureOutput({ outputError: (text, write) => write(printable(text)) })
    .exitOverride();

  const all = Object.entries(commands);
  const named = all.filter(([path]) => path.split(' ').every((word, index) => args[index] === word));
  for (const [path, load] of named.length > 0 ? named : all) (await load()).register(parentOf(program, path));
  program
    .command('version')
    .description("Print Davit's version")
    .addHelpText('after', examples('davit version'))
    .action(() => print(version));

  await program.parseAsync(args, { from: 'user' });
}

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? process.exitCode : 1));

run(process.argv.slice(2)).catch((error: unknown) => {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
    return;
  }
  inform(`error: ${process.env.DAVIT_DEBUG && error instanceof Error ? error.stack : messageOf(error)}`);
  process.exitCode = 1;
});
