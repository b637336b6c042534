// A webhook that refuses everything, quoting what its process sees. Arguments: PORT ROOT.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { json } from 'node:stream/consumers';

const [port, root] = process.argv.slice(2);
const read = (path) => readFileSync(`${root}/${path}`, 'utf8');

createServer({ cert: read('tls/tls.crt'), key: read('tls/tls.key') }, async (request, response) => {
  const review = await json(request);
  const { GREETING, POD, NODE_OPTIONS } = process.env;
  const message = `greeting=${GREETING} pod=${POD} options=${NODE_OPTIONS} level=${read('etc/hook/level')}`;
  const refusal = { uid: review.request.uid, allowed: false, status: { message } };
  response.end(JSON.stringify({ ...review, request: undefined, response: refusal }));
}).listen(Number(port), '127.0.0.1');
