import type { Command } from 'commander';
import { readBundle } from '../bundle/read.ts';
import { type CertProvider, renderBundle } from '../bundle/render.ts';
import { toFailure } from '../util/errors.ts';
import { certProviderOption, configOption, namespaceOption, readConfigFile } from './bundle-input.ts';
import { examples, outputOption } from './options.ts';
import { printManifests } from './print-manifests.ts';
import { withSource } from './sources.ts';

interface Options {
  namespace: string;
  config?: string;
  certProvider: CertProvider;
  output: 'yaml' | 'json';
}

export function register(parent: Command): void {
  parent
    .command('render')
    .description('Print the objects that installing a bundle would apply')
    .argument('<bundle>', 'bundle directory or image')
    .addOption(namespaceOption().makeOptionMandatory())
    .addOption(configOption())
    .addOption(certProviderOption())
    .addOption(outputOption('yaml', 'json'))
    .addHelpText(
      'after',
      examples(
        'davit render ./bundle --namespace operators',
        "echo 'watchNamespace: apps' | davit render ./bundle -n operators --config - -o json",
      ),
    )
    .action(async (source: string, { namespace, certProvider, output, ...options }: Options) => {
      const config = await readConfigFile(options.config);
      const bundle = await withSource(source, 'bundle', readBundle);
      const objects = await renderBundle(bundle, { namespace, config, certProvider }).catch((error: unknown) => {
        throw toFailure(error).prefixed(`bundle ${JSON.stringify(bundle.name)}: `);
      });
      printManifests(objects, output);
    });
}
