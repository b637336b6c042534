// Writes manifests/crds from api/. With --check it fails if they are stale instead.
import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { allCrds } from '../api/crds.ts';
import { toYaml } from '../src/text/yaml-output.ts';
import { inPackage } from '../src/util/package-root.ts';

await mkdir(inPackage('manifests/crds'), { recursive: true });
for (const crd of allCrds) {
  const path = `manifests/crds/${crd.metadata.name.split('.')[0]}.yaml`;
  const text = `# Generated from api/ by \`npm run manifests\`.\n${toYaml(crd).trimEnd()}\n`;
  if (!process.argv.includes('--check')) await writeFile(inPackage(path), text);
  else if (text !== (await readFile(inPackage(path), 'utf8').catch(() => ''))) {
    console.error(`${path} is stale: run npm run manifests`);
    process.exitCode = 1;
  }
}
