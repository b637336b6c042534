import { Failure, toFailure } from '../util/errors.ts';
import { keyOfBlob, SCAN_FAULTS, type Blob } from './blob.ts';
import { scanObject, skipBetweenDocuments, startsObject, type Scan } from './json-scan.ts';
import type { Window } from './window.ts';

/** A syntax fault before any blob was handed out, so the file may still be read as YAML. */
export class NotJson extends Failure {}

const BOM_BYTES = 3;

function faultAt(window: Window, start: number, scan: Exclude<Scan, { kind: 'object' }>): string {
  if (scan.kind !== 'syntax') return `${window.where(scan.at)}: ${SCAN_FAULTS[scan.kind]}`;
  if (scan.at >= window.length) return `${window.where(start)}: invalid JSON: the file ends inside this document`;
  const near = window.bytes.toString('utf8', scan.at, Math.min(scan.at + 20, window.length));
  const what = scan.at === start ? 'every document must be a JSON object, but one starts with' : 'invalid JSON at';
  return `${window.where(scan.at)}: ${what} ${JSON.stringify(near)}`;
}

/** The blobs of concatenated JSON objects, in batches. A batch's bytes are valid until the next is asked for. */
export async function* jsonBlobs(window: Window): AsyncGenerator<Blob[]> {
  let batch: Blob[] = [];
  let count = 0;
  for (;;) {
    const { bytes, length, ended } = window;
    let start = skipBetweenDocuments(bytes, 0);
    while (start < length && (ended || start + BOM_BYTES <= length)) {
      const scan: Scan = startsObject(bytes, start) ? scanObject(bytes, start) : { kind: 'syntax', at: start };
      if (scan.kind !== 'object') {
        if (scan.at >= length && !ended) break;
        const message = faultAt(window, start, scan);
        throw scan.kind === 'syntax' && count < 2 ? new NotJson(message) : new Failure(message);
      }
      try {
        batch.push({ ...keyOfBlob(bytes, scan.members), bytes: bytes.subarray(start, scan.end) });
      } catch (error) {
        throw toFailure(error).prefixed(`${window.where(start)}: `);
      }
      count++;
      start = skipBetweenDocuments(bytes, scan.end);
    }

    if (ended || count >= 2) {
      yield batch;
      batch = [];
    } else {
      // Only a second document proves that the file is JSON, so the first outlives the window.
      batch = batch.map((blob) => ({ ...blob, bytes: Buffer.from(blob.bytes) }));
    }
    if (ended) return;
    await window.advance(start);
  }
}
