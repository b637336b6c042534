// What the commands that render a bundle take from the command line.
import { InvalidArgumentError, Option } from 'commander';
import { CERT_PROVIDERS } from '../bundle/cert-providers.ts';
import { isNamespaceName } from '../bundle/names.ts';
import { readDocuments, sourceName } from '../text/files.ts';
import { Failure } from '../util/errors.ts';
import { inform } from '../util/terminal.ts';

export const namespaceOption = (): Option =>
  new Option('-n, --namespace <name>', 'namespace to install in').argParser((name) => {
    if (isNamespaceName(name)) return name;
    throw new InvalidArgumentError('A namespace is up to 63 lower-case letters, digits and inner dashes.');
  });

export const configOption = (): Option =>
  new Option('--config <file>', 'YAML or JSON holding what spec.config.inline would; - is standard input');

export const certProviderOption = (): Option =>
  new Option('--cert-provider <provider>', 'issuer of webhook certificates').choices(CERT_PROVIDERS).default('builtin');

export async function readConfigFile(path: string | undefined): Promise<unknown> {
  if (path === undefined) return undefined;
  const documents = await readDocuments(path, 'exact');
  if (documents.length === 0) inform(`note: ${sourceName(path)} is empty, so no configuration applies`);
  if (documents.length <= 1) return documents[0];
  throw new Failure(`${sourceName(path)} holds ${documents.length} documents, but a configuration is one object`);
}
