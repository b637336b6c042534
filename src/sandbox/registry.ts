// The sandbox's OCI distribution server: anonymous, plain HTTP, on loopback.
import { once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type OutgoingHttpHeaders, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { pipeline } from 'node:stream/promises';
import { algorithmOf, digestOf, isDigest } from '../oci/digest.ts';
import { isRepository, isTag } from '../oci/reference.ts';
import { Failure, messageOf } from '../util/errors.ts';
import { isObject, type JsonObject } from '../util/json.ts';
import { RegistryStore } from './registry-store.ts';

interface Call {
  store: RegistryStore;
  request: IncomingMessage;
  repository: string;
  /** The path's last part: a digest, a tag or an upload's id. */
  id: string;
  query: URLSearchParams;
}

interface Reply {
  status: number;
  headers?: OutgoingHttpHeaders;
  body?: Buffer | string | { path: string; size: number };
}

const MAX_MANIFEST_BYTES = 4 * 2 ** 20;
const STREAM_FROM_BYTES = 256 * 2 ** 10;

const json = (status: number, value: unknown): Reply => ({
  status,
  headers: { 'content-type': 'application/json' },
  body: JSON.stringify(value),
});
const refuse = (status: number, code: string, message: string): Reply => json(status, { errors: [{ code, message }] });

const created = (repository: string, kind: string, digest: string): Reply => ({
  status: 201,
  headers: { location: `/v2/${repository}/${kind}/${digest}`, 'docker-content-digest': digest },
});

function parseManifest(bytes: Buffer): JsonObject | undefined {
  try {
    const value: unknown = JSON.parse(bytes.toString());
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

function getBlob({ store, id }: Call): Reply {
  const size = isDigest(id) ? store.sizeOf(id) : undefined;
  if (size === undefined) return refuse(404, 'BLOB_UNKNOWN', 'no such blob');
  const headers = { 'content-type': 'application/octet-stream', 'docker-content-digest': id };
  return { status: 200, headers, body: { path: store.blobPath(id), size } };
}

function getManifest({ store, repository, id }: Call): Reply {
  const digest = isTag(id) ? store.digestAt(repository, id) : id;
  if (!isDigest(digest) || (store.sizeOf(digest) ?? Infinity) > MAX_MANIFEST_BYTES) {
    return refuse(404, 'MANIFEST_UNKNOWN', 'no such manifest');
  }
  const body = readFileSync(store.blobPath(digest));
  const { mediaType, manifests } = parseManifest(body) ?? {};
  const type =
    typeof mediaType === 'string' ? mediaType : `application/vnd.oci.image.${manifests ? 'index' : 'manifest'}.v1+json`;
  return { status: 200, headers: { 'content-type': type, 'docker-content-digest': digest }, body };
}

async function putManifest({ store, request, repository, id }: Call): Promise<Reply> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    if ((size += chunk.length) <= MAX_MANIFEST_BYTES) chunks.push(chunk);
  }
  if (size > MAX_MANIFEST_BYTES) return refuse(413, 'SIZE_INVALID', 'the manifest is larger than 4 MiB');
  const bytes = Buffer.concat(chunks);
  if (!parseManifest(bytes)) return refuse(400, 'MANIFEST_INVALID', 'the manifest is not a JSON object');
  const digest = digestOf(bytes, isDigest(id) ? algorithmOf(id) : undefined);
  if (!isTag(id) && id !== digest) return refuse(400, 'DIGEST_INVALID', "neither a tag nor the manifest's digest");
  store.putBlob(digest, bytes);
  if (isTag(id)) store.setTag(repository, id, digest);
  return created(repository, 'manifests', digest);
}

function startUpload(call: Call): Reply | Promise<Reply> {
  const mount = call.query.get('mount');
  if (isDigest(mount) && call.store.sizeOf(mount) !== undefined) return created(call.repository, 'blobs', mount);
  return continueUpload({ ...call, id: call.store.startUpload() });
}

async function continueUpload({ store, request, repository, id, query }: Call): Promise<Reply> {
  const size = store.uploadedSize(id);
  if (size === undefined) return refuse(404, 'BLOB_UPLOAD_UNKNOWN', 'no such upload');
  if (request.method === 'DELETE') {
    store.dropUpload(id);
    return { status: 204 };
  }
  const start = /\d+/.exec(request.headers['content-range'] ?? '')?.[0];
  if (start && Number(start) !== size) return refuse(416, 'BLOB_UPLOAD_INVALID', `the next chunk starts at ${size}`);
  await store.append(id, request);

  const digest = query.get('digest');
  if (digest !== null || request.method === 'PUT') {
    if (isDigest(digest) && (await store.finishUpload(id, digest))) return created(repository, 'blobs', digest);
    return refuse(400, 'DIGEST_INVALID', 'the content does not match the digest');
  }
  const range = `0-${Math.max(0, (store.uploadedSize(id) ?? 0) - 1)}`;
  const headers = { location: `/v2/${repository}/blobs/uploads/${id}`, 'docker-upload-uuid': id, range };
  return { status: request.method === 'GET' ? 204 : 202, headers };
}

const listTags = ({ store, repository }: Call): Reply => json(200, { name: repository, tags: store.tags(repository) });

const routes: [methods: string[], path: RegExp, handle: (call: Call) => Reply | Promise<Reply>][] = [
  [['GET', 'HEAD'], /^\/v2\/(.+)\/manifests\/([^/]+)$/, getManifest],
  [['GET', 'HEAD'], /^\/v2\/(.+)\/blobs\/([^/]+)$/, getBlob],
  [['PUT'], /^\/v2\/(.+)\/manifests\/([^/]+)$/, putManifest],
  [['POST'], /^\/v2\/(.+)\/blobs\/uploads\/?$/, startUpload],
  [['GET', 'PATCH', 'PUT', 'DELETE'], /^\/v2\/(.+)\/blobs\/uploads\/([0-9a-f-]{36})$/, continueUpload],
  [['GET'], /^\/v2\/(.+)\/tags\/list$/, listTags],
];

async function route(store: RegistryStore, request: IncomingMessage): Promise<Reply> {
  const { pathname, searchParams: query } = new URL(request.url ?? '/', 'http://localhost');
  if (pathname === '/v2/' || pathname === '/v2') return json(200, {});
  for (const [methods, path, handle] of routes) {
    const [, repository, id = ''] = (methods.includes(request.method ?? '') && path.exec(pathname)) || [];
    if (repository === undefined) continue;
    if (!isRepository(repository)) return refuse(400, 'NAME_INVALID', 'invalid repository name');
    return handle({ store, request, repository, id, query });
  }
  return refuse(404, 'UNSUPPORTED', 'this registry has no such operation');
}

async function serve(store: RegistryStore, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const reply = await route(store, request).catch((error) => refuse(500, 'UNKNOWN', messageOf(error)));
  const { status, headers, body = '' } = reply;
  const inMemory = typeof body === 'string' || Buffer.isBuffer(body);
  response.writeHead(status, {
    ...headers,
    'docker-distribution-api-version': 'registry/2.0',
    'content-length': inMemory ? Buffer.byteLength(body) : body.size,
  });
  if (request.method === 'HEAD') response.end();
  else if (inMemory) response.end(body);
  else if (body.size < STREAM_FROM_BYTES) response.end(readFileSync(body.path));
  else await pipeline(createReadStream(body.path, { highWaterMark: STREAM_FROM_BYTES }), response);
}

/** Serves what is stored in `dir`. Each blob is the file `dir/blobs/DIGEST`, read afresh for every request. */
export async function startRegistry(dir: string, port = 0): Promise<{ address: string; stop(): Promise<void> }> {
  const store = new RegistryStore(dir);
  const server = createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    serve(store, request, response).catch(() => response.destroy());
  });
  await once(server.listen(port, '127.0.0.1'), 'listening').catch((error) => {
    throw new Failure(`cannot start the registry: ${messageOf(error)}`);
  });
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    stop: () =>
      new Promise((stopped) => {
        server.close(() => stopped());
        server.closeAllConnections();
      }),
  };
}
