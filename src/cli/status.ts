import { InvalidArgumentError, type Command } from 'commander';
import { isSubdomain } from '../bundle/names.ts';
import type { Client } from '../kube/client.ts';
import { withClient } from '../kube/connect.ts';
import { Observer } from '../status/observer.ts';
import type { Status } from '../status/report.ts';
import { statusText } from '../status/tree.ts';
import { watchStatus } from '../status/watch.ts';
import { Failure } from '../util/errors.ts';
import { inform, printable, printJson } from '../util/terminal.ts';
import { contextOption, examples, kubeconfigOption, outputOption } from './options.ts';

interface Options {
  watch?: boolean;
  untilReady?: boolean;
  kubeconfig?: string;
  context?: string;
  output: 'text' | 'json';
}

const CLEAR_SCREEN = '\u001b[H\u001b[2J';

function extensionName(text: string): string {
  const name = text.replace(/^clusterextensions?(\.olm\.operatorframework\.io)?\//i, '');
  if (isSubdomain(name)) return name;
  throw new InvalidArgumentError('A name is lower-case letters and digits, with dashes or dots between.');
}

function frameOf(text: string, { output }: Options): string {
  if (output === 'json') return `${text}\n`;
  if (process.stdout.isTTY && process.env.TERM !== 'dumb') return `${CLEAR_SCREEN}${text}\n`;
  return `--- ${new Date().toISOString()}\n${text}\n`;
}

async function follow(client: Client, name: string, options: Options): Promise<void> {
  process.exitCode = 1;
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit());
  const textOf = (status: Status): string =>
    options.output === 'json' ? printable(JSON.stringify(status)) : statusText(status);
  let shown: string | undefined;
  for await (const result of watchStatus(client, name)) {
    const isFailure = result instanceof Failure;
    const text = isFailure ? `warning: ${result.message}; trying again` : textOf(result);
    process.exitCode = !isFailure && result.ready ? 0 : 1;
    if (text !== shown && isFailure) inform(text);
    else if (text !== shown) process.stdout.write(frameOf(text, options));
    shown = text;
    if (options.untilReady && process.exitCode === 0) return;
  }
}

async function once(client: Client, name: string, { output }: Options): Promise<void> {
  const status = await new Observer({ client, dependsOn: () => {} }, name).read();
  if (!status.ready) process.exitCode = 1;
  if (output === 'json') printJson(status);
  else process.stdout.write(`${statusText(status)}\n`);
}

export function register(parent: Command): void {
  parent
    .command('status')
    .description("Show an extension's revisions, phases and objects, what blocks it and what to do. Exits 0 if Ready")
    .argument('<name>', 'a ClusterExtension', extensionName)
    .option('-w, --watch', 'show each change until interrupted')
    .option('--until-ready', 'watch, and end once it is Ready')
    .addOption(kubeconfigOption())
    .addOption(contextOption())
    .addOption(outputOption('text', 'json'))
    .addHelpText('after', examples('davit status greeter', 'davit status greeter --watch'))
    .action((name: string, options: Options) =>
      withClient({ kubeconfig: options.kubeconfig, context: options.context }, (client) =>
        (options.watch || options.untilReady ? follow : once)(client, name, options),
      ),
    );
}
