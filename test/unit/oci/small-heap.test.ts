import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { inPackage } from '../../../src/util/package-root.ts';
import { run } from '../../support/cli.ts';
import { isolated, tar, testRegistry } from './support.ts';

const PULL_ALL = `
  const { Puller } = await import(process.argv[1]);
  const puller = new Puller(JSON.parse(process.argv[2]));
  const pull = async (ref) => (await puller.open(ref)).withFiles('', async () => 'pulled');
  console.log(JSON.stringify(await Promise.all(process.argv.slice(3).map((ref) => pull(ref).catch(String)))));`;

/** The header of an empty file, with one field overwritten. */
function header(template: Buffer, offset: number, text: string) {
  const block = Buffer.from(template.subarray(0, 512));
  block.write(text, offset);
  const sum = block.fill(' ', 148, 156).reduce((total, byte) => total + byte, 0);
  block.write(`${sum.toString(8)}\0`, 148);
  return block;
}

test('the default limits refuse under a 256 MB heap, while another pull goes on', async () => {
  const registry = await testRegistry();
  const template = await tar({ a: '' });
  const crowd = Buffer.concat(Array.from({ length: 100_001 }, (_, at) => header(template, 0, `d${at % 50}/${at}`)));
  const longNames = gzipSync(await tar({ ['n'.repeat(4000)]: '' }).then((archive) => archive.subarray(0, -1024)));
  const hugeLayer = { digest: `sha256:${'0'.repeat(64)}`, size: 2 ** 40 };
  const stored = (manifest: object) => `${registry.ref}@${registry.put(manifest).digest}`;
  const layered = async (layer: Buffer) => (await registry.publish(layer)).pinned;
  const cases = [
    [await layered(gzipSync(crowd, { level: 1 })), 'limit of 100000 files'],
    [await layered(Buffer.concat(Array(5000).fill(longNames))), 'file names is larger than the limit of 16 MiB'],
    [await layered(header(template, 124, '77777777777')), 'unpacked image is larger than the limit of 4 GiB'],
    [stored({ schemaVersion: 2, config: registry.put({}), layers: [hugeLayer] }), 'limit of 2 GiB'],
    [`${registry.ref}-endless`, 'limit of 4 MiB'],
    [await layered(template), 'pulled'],
  ] as const;
  registry.intercept = ({ url }, response, pass) => {
    if (!url!.endsWith('endless')) return pass();
    const pour = () => response.write(Buffer.alloc(2 ** 20, ' '));
    response.on('drain', pour);
    pour();
  };

  const { stdout, stderr } = await run(process.execPath, [
    ...['--max-old-space-size=256', '--import=tsx', '--input-type=module', '--eval', PULL_ALL],
    inPackage('src/oci/puller.ts'),
    JSON.stringify({ ...isolated(), plainHttpOnLoopback: true }),
    ...cases.map(([ref]) => ref),
  ]);
  expect(JSON.parse(stdout || '[]'), stderr).toEqual(cases.map(([, outcome]) => expect.stringContaining(outcome)));
});
