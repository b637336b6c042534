import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import type { Writable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { messageOf } from '../util/errors.ts';
import type { BlobKey } from './blob.ts';
import { acceptsGzip, preconditionStatus, rangeOf } from './http-headers.ts';
import type { Snapshot } from './snapshot.ts';
import { streamSpans, type Span } from './spans.ts';
import type { CatalogStore } from './store.ts';

interface HandlerOptions {
  /** Settles once the store is as up to date for this name as it is going to get. A rejection gives 503. */
  whenLoaded(name: string): Promise<void>;
  onRequest?(code: number, seconds: number): void;
}

interface Route {
  name: string;
  /** For `metas`, what blobs must match; absent for `all`. */
  filter?: [field: keyof BlobKey, value: string][];
}

class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const PATH = /^\/catalogs\/([^/?]+)\/api\/v1\/(all|metas|graphql)(?:\?(.*))?$/s;
const DNS_LABEL = /^[a-z\d](?:[a-z\d-]*[a-z\d])?$/;
const FILTER_FIELDS = ['schema', 'package', 'name'] as const;
const GZIP_FROM_BYTES = 1024;
const ANSWER_WITHIN_MS = 5 * 60_000;

function routeOf({ url = '', method }: IncomingMessage): Route {
  const [, name, endpoint, query] = PATH.exec(url) ?? [];
  if (!name) throw new Refusal(404, 'not found: the paths are /catalogs/NAME/api/v1/all and /metas');
  if (endpoint === 'graphql') throw new Refusal(404, 'GraphQL is not supported: use /api/v1/metas');
  if (method !== 'GET' && method !== 'HEAD') throw new Refusal(405, 'method not allowed: use GET or HEAD');
  if (name.length > 253 || !name.split('.').every((label) => DNS_LABEL.test(label))) {
    throw new Refusal(400, 'the catalog name is not a DNS subdomain');
  }
  if (endpoint === 'all') return { name };

  const parameters = new URLSearchParams(query);
  const unknown = [...parameters.keys()].find((key) => !FILTER_FIELDS.some((field) => field === key));
  if (unknown !== undefined) {
    throw new Refusal(400, `unknown parameter ${JSON.stringify(unknown)}: use ${FILTER_FIELDS.join(', ')}`);
  }
  const filter: Route['filter'] = FILTER_FIELDS.map((field) => [field, parameters.get(field) ?? '']);
  return { name, filter: filter.filter(([, value]) => value) };
}

/** Each chunk's buffer is reused, so the next is read only once this one has left. */
async function pour(chunks: AsyncIterable<Buffer>, sink: Writable, { socket }: IncomingMessage): Promise<void> {
  for await (const chunk of chunks) {
    await new Promise<void>((written, failed) => {
      const gone = (): void => failed(new Error('the client went away'));
      if (socket.destroyed) return gone();
      socket.once('close', gone);
      sink.write(chunk, (error) => {
        socket.off('close', gone);
        if (error) failed(error);
        else written();
      });
    });
  }
  sink.end();
}

async function answer(snapshot: Snapshot, { filter }: Route, request: IncomingMessage, response: ServerResponse) {
  const { storedAt } = snapshot.index;
  response.setHeader('Last-Modified', new Date(storedAt * 1000).toUTCString()).setHeader('Vary', 'Accept-Encoding');
  const forced = preconditionStatus(request.headers, storedAt);
  if (forced) return void response.writeHead(forced).end();

  const { file, entries } = await snapshot.lines();
  let spans: Span[] = entries.filter((entry) => !filter || filter.every(([field, value]) => entry[field] === value));
  const size = spans.reduce((sum, { length }) => sum + length, 0);
  const range = filter ? undefined : rangeOf(request.headers, size, storedAt);
  if (!filter) response.setHeader('Accept-Ranges', 'bytes');
  if (range === 'unsatisfiable') {
    response.setHeader('Content-Range', `bytes */${size}`);
    throw new Refusal(416, `the range lies outside the catalog's ${size} bytes`);
  }
  if (range) {
    spans = [range];
    response.statusCode = 206;
    response.setHeader('Content-Range', `bytes ${range.offset}-${range.offset + range.length - 1}/${size}`);
  }

  const compress = !range && size >= GZIP_FROM_BYTES && acceptsGzip(request.headers);
  if (compress) response.setHeader('Content-Encoding', 'gzip');
  else response.setHeader('Content-Length', range?.length ?? size);
  response.setHeader('Content-Type', 'application/jsonl').writeHead(response.statusCode);
  if (request.method === 'HEAD') return void response.end();

  const gzip = compress ? createGzip({ level: 4 }) : undefined;
  gzip?.on('error', () => response.destroy()).pipe(response);
  try {
    await pour(streamSpans(file, spans), gzip ?? response, request);
  } catch (error) {
    gzip?.destroy();
    throw error;
  }
}

function refuse(response: ServerResponse, error: unknown): void {
  // Cutting the connection keeps a client from taking half a catalog for the whole.
  if (response.headersSent) return void response.destroy();
  const status = error instanceof Refusal ? error.status : 500;
  if (status === 405) response.setHeader('Allow', 'GET, HEAD');
  response.writeHead(status, { 'Content-Type': 'text/plain; charset=utf-8' }).end(`${messageOf(error)}\n`);
}

/** Serves `/catalogs/NAME/api/v1/all` and `metas`. */
export function catalogHandler(store: CatalogStore, options: HandlerOptions): RequestListener {
  async function handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const route = routeOf(request);
    await options.whenLoaded(route.name).catch((error: unknown) => {
      throw new Refusal(503, `catalog "${route.name}" is not loaded yet: ${messageOf(error)}`);
    });
    const found = await store.withSnapshot(route.name, (snapshot) => answer(snapshot, route, request, response));
    if (!found) throw new Refusal(404, `catalog "${route.name}" is not being served`);
  }

  return (request, response) => {
    const began = performance.now();
    const deadline = setTimeout(() => request.socket.destroy(), ANSWER_WITHIN_MS).unref();
    response.setHeader('X-Content-Type-Options', 'nosniff').once('close', () => {
      clearTimeout(deadline);
      options.onRequest?.(response.statusCode, (performance.now() - began) / 1000);
    });
    handle(request, response).catch((error: unknown) => refuse(response, error));
  };
}
