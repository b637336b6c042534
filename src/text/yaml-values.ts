// Turns the parser's events into plain data, the way Kubernetes' tools do.
import { EVENT_ID, getScalarValue, SCALAR_STYLE, type Event, type ScalarEvent } from 'js-yaml';
import { isObject, type JsonObject } from '../util/json.ts';
import { detacher } from './detach.ts';
import { lineAt, MAX_DEPTH, MAX_DOCUMENT_LENGTH, MAX_DOCUMENT_VALUES, TextError, TOO_DEEP } from './limits.ts';
import { setKey } from './own-keys.ts';
import { plainScalar, type ScalarMode } from './scalars.ts';

const TAG_TYPES = new Map([
  ['!!int', ['number', 'bigint']],
  ['!!float', ['number', 'bigint']],
  ['!!bool', ['boolean']],
  ['!!null', ['object']],
]);

/** One for all documents of a file, so that many small ones cannot multiply what aliases may add. */
export interface Reading {
  mode: ScalarMode;
  aliasedValues: number;
  aliasedLength: number;
}

export class ValueBuilder {
  private readonly anchors = new Map<string, unknown>();
  private readonly detached = detacher();
  private readonly text: string;
  private readonly events: Event[];
  private readonly reading: Reading;
  private next = 0;
  private position = 0;

  constructor(text: string, events: Event[], reading: Reading) {
    this.text = text;
    this.events = events;
    this.reading = reading;
  }

  documents(): unknown[] {
    const documents: unknown[] = [];
    while (this.events[this.next++]?.type === EVENT_ID.DOCUMENT) {
      while (!this.closes()) documents.push(this.node(0));
    }
    return documents;
  }

  private fail(message: string): never {
    throw new TextError(message, lineAt(this.text, this.position));
  }

  private closes(): boolean {
    if (this.events[this.next]?.type !== EVENT_ID.POP) return false;
    this.next++;
    return true;
  }

  private node(depth: number): unknown {
    if (depth > MAX_DEPTH) this.fail(TOO_DEEP);
    const event = this.events[this.next++];
    let value: unknown;
    switch (event?.type) {
      case EVENT_ID.SCALAR:
        value = this.scalar(event);
        break;
      case EVENT_ID.MAPPING:
        value = this.mapping(depth + 1);
        break;
      case EVENT_ID.SEQUENCE:
        value = this.sequence(depth + 1);
        break;
      case EVENT_ID.ALIAS: {
        this.position = event.anchorStart;
        const name = this.text.slice(event.anchorStart, event.anchorEnd);
        if (!this.anchors.has(name))
          this.fail(`alias *${name} has no complete anchor before it; quote it if it is text`);
        return this.copy(this.anchors.get(name), depth);
      }
      default:
        this.fail('a value is missing');
    }
    if (event.anchorStart >= 0) this.anchors.set(this.text.slice(event.anchorStart, event.anchorEnd), value);
    return value;
  }

  private sequence(depth: number): unknown[] {
    const items: unknown[] = [];
    while (!this.closes()) items.push(this.node(depth));
    // A grown array keeps its spare capacity; a copy has none.
    return items.slice();
  }

  private mapping(depth: number): JsonObject {
    const object: JsonObject = {};
    while (!this.closes()) {
      const event = this.events[this.next];
      const key = this.keyOf(this.node(depth));
      const value = this.node(depth);
      if (key === '<<' && event?.type === EVENT_ID.SCALAR && event.style === SCALAR_STYLE.PLAIN)
        this.merge(object, value);
      else setKey(object, key, value);
    }
    return object;
  }

  private keyOf(value: unknown): string {
    if (typeof value === 'string') return value;
    if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean') return String(value);
    this.fail(value ? 'a key is a list or a map; quote it if it is text, as with {{ templates }}' : 'a key is null');
  }

  /** Unlike in the YAML specification, a merge overrides the keys written before it. */
  private merge(object: JsonObject, value: unknown): void {
    for (const source of Array.isArray(value) ? (value as unknown[]).toReversed() : [value]) {
      if (!isObject(source)) this.fail('"<<" takes a map or a list of maps');
      for (const [key, item] of Object.entries(source)) setKey(object, key, item);
    }
  }

  private scalar(event: ScalarEvent): unknown {
    if (event.valueStart >= 0) this.position = event.valueStart;
    const text = getScalarValue(this.text, event);
    let value: unknown = text;
    if (event.tagStart >= 0) value = this.tagged(this.text.slice(event.tagStart, event.tagEnd), text);
    else if (event.style === SCALAR_STYLE.PLAIN) value = plainScalar(text, this.reading.mode);
    if (typeof value === 'string') return this.detached(value);
    if (Number.isNaN(value)) this.fail(`${text} is no number that JSON can hold; quote it if it is text`);
    return value;
  }

  private tagged(tag: string, text: string): unknown {
    if (tag === '!!binary') return Buffer.from(text, 'base64').toString();
    const types = TAG_TYPES.get(tag);
    if (!types || this.reading.mode === 'text') return text;
    const value = plainScalar(text, this.reading.mode);
    return types.includes(typeof value) ? value : this.fail(`${JSON.stringify(text)} is not a valid ${tag}`);
  }

  /** Aliases become copies, so that changing one place never changes another. */
  private copy(value: unknown, depth: number): unknown {
    if (typeof value === 'string') this.reading.aliasedLength += value.length;
    if (++this.reading.aliasedValues > MAX_DOCUMENT_VALUES || this.reading.aliasedLength > MAX_DOCUMENT_LENGTH) {
      this.fail('aliases expand the document beyond the size limit');
    }
    if (depth > MAX_DEPTH) this.fail(TOO_DEEP);
    if (Array.isArray(value)) return value.map((item) => this.copy(item, depth + 1));
    if (!isObject(value)) return value;
    const object: JsonObject = {};
    for (const [key, item] of Object.entries(value)) {
      this.reading.aliasedLength += key.length;
      setKey(object, key, this.copy(item, depth + 1));
    }
    return object;
  }
}
