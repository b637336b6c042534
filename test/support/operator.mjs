// Stands for an operator's webhooks. Arguments: PORT ROOT.
// It refuses objects named "forbidden", labels the others, and converts v1's spec.size to and from v2's spec.count.
import { Buffer } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { json } from 'node:stream/consumers';
import { createSecureContext } from 'node:tls';

const [port, root] = process.argv.slice(2);
const read = (name) => readFileSync(`${root}/tmp/k8s-webhook-server/serving-certs/${name}`);
const pair = () => ({ cert: read('tls.crt'), key: read('tls.key') });

function convert(object, apiVersion) {
  const amount = object.spec.size ?? object.spec.count;
  return { ...object, apiVersion, spec: apiVersion.endsWith('v2') ? { count: amount } : { size: amount } };
}

function answer(path, { object, objects, desiredAPIVersion }) {
  if (objects)
    return { result: { status: 'Success' }, convertedObjects: objects.map((one) => convert(one, desiredAPIVersion)) };
  if (!path.startsWith('/mutate'))
    return { allowed: object.metadata.name !== 'forbidden', status: { message: 'not that name' } };
  const patch = [{ op: 'add', path: '/metadata/labels', value: { mutated: 'yes' } }];
  return { allowed: true, patchType: 'JSONPatch', patch: Buffer.from(JSON.stringify(patch)).toString('base64') };
}

// Each call shakes hands anew, with whatever certificate is mounted by then.
createServer(
  { ...pair(), SNICallback: (_, use) => use(null, createSecureContext(pair())) },
  async (request, response) => {
    const { request: asked, ...review } = await json(request);
    response.writeHead(200, { connection: 'close', 'content-type': 'application/json' });
    response.end(JSON.stringify({ ...review, response: { uid: asked.uid, ...answer(request.url, asked) } }));
  },
).listen(Number(port), '127.0.0.1');
