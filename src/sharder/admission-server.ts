import { readFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { type Server, createServer } from 'node:https';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { Failure, messageOf } from '../util/errors.ts';
import { valueAt } from '../util/json.ts';
import type { ReviewRequest, Reviewer } from './reviews.ts';

export type OnReview = (webhook: string, refusal: string | undefined, seconds: number) => void;

/** Twice the API server's limit for an object, as an update carries two. */
const MAX_BODY_BYTES = 7 * 2 ** 20;
const RELOAD_EVERY_MS = 1000;

async function readReview(request: IncomingMessage): Promise<ReviewRequest> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_BODY_BYTES) throw new Failure('the request is too large');
    chunks.push(chunk);
  }
  const review = valueAt(JSON.parse(Buffer.concat(chunks).toString()), ['request']);
  if (typeof valueAt(review, ['uid']) !== 'string') throw new Failure('the request is not an AdmissionReview');
  return review as ReviewRequest;
}

async function verdictOf(reviewer: Reviewer | undefined, request: ReviewRequest, onReview: OnReview): Promise<object> {
  const began = performance.now();
  let refusal: string | undefined;
  try {
    if (!reviewer) throw new Failure('the sharder is changing its tenant label: try again in a moment');
    const patch = await reviewer.review(request);
    const encoded = patch && { patchType: 'JSONPatch', patch: Buffer.from(JSON.stringify(patch)).toString('base64') };
    return { allowed: true, ...encoded };
  } catch (error) {
    refusal = messageOf(error);
    return { allowed: false, status: { code: 403, reason: 'Forbidden', message: refusal } };
  } finally {
    if (reviewer) onReview(reviewer.name, refusal, (performance.now() - began) / 1000);
  }
}

/** It has no certificate until `followCertificate` finds one. */
export function admissionServer(reviewers: Map<string, Reviewer>, onReview: OnReview): Server {
  // Longer than the API server keeps a connection, so that we never close one just as it is reused.
  return createServer({ keepAliveTimeout: 120_000 }, (request, response) => {
    const reviewer = reviewers.get(request.url?.split('?')[0] ?? '');
    readReview(request)
      .then(async (review) => {
        const verdict = { uid: review.uid, ...(await verdictOf(reviewer, review, onReview)) };
        // The next attempt should reach another replica.
        if (!reviewer) response.setHeader('connection', 'close');
        response.setHeader('content-type', 'application/json');
        response.end(JSON.stringify({ apiVersion: 'admission.k8s.io/v1', kind: 'AdmissionReview', response: verdict }));
      })
      .catch((error: unknown) => response.writeHead(400, { 'content-type': 'text/plain' }).end(messageOf(error)));
  });
}

/** Serves the certificate in `dir`, also once it is renewed. The result tells why there is none yet. */
export async function followCertificate(server: Server, dir: string): Promise<() => string | undefined> {
  let loaded: string | undefined;
  let problem: string | undefined;
  async function load(): Promise<void> {
    try {
      const [cert, key] = await Promise.all(['tls.crt', 'tls.key'].map((name) => readFile(join(dir, name), 'utf8')));
      if (!cert || !key) throw new Failure('its files are empty');
      if (cert === loaded) return;
      // Throws on a pair that was read halfway through a renewal, and leaves the server as it was.
      createSecureContext({ cert, key });
      server.setSecureContext({ cert, key });
      loaded = cert;
    } catch (error) {
      problem = `no certificate in ${dir}: ${messageOf(error)}`;
    }
  }
  await load();
  setInterval(() => void load(), RELOAD_EVERY_MS).unref();
  return () => (loaded ? undefined : problem);
}
