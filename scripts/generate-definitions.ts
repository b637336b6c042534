// Regenerates everything that derives from Kubernetes' OpenAPI, from a running sandbox:
//   davit sandbox --no-controller --dir /tmp/sandbox &
//   npx tsx scripts/generate-definitions.ts /tmp/sandbox/kubeconfig
import { writeFileSync } from 'node:fs';
import { clusterDefinitions } from '../src/crd/kubernetes-definitions.ts';
import { withClient } from '../src/kube/connect.ts';
import { inPackage } from '../src/util/package-root.ts';
import { generatedFiles } from './definitions/files.ts';

const kubeconfig = process.argv[2];
if (!kubeconfig) throw new Error("usage: generate-definitions.ts KUBECONFIG (a sandbox's)");

const files = generatedFiles(await withClient({ kubeconfig }, clusterDefinitions));
for (const [path, content] of Object.entries(files)) {
  writeFileSync(inPackage(path), content);
  console.log(`${path}: ${Math.round(content.length / 1024)} KiB`);
}
