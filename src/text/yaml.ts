import { parseEvents, YAMLException, type Event } from 'js-yaml';
import { readBlockYaml } from './block-yaml.ts';
import {
  MAX_DEPTH,
  MAX_DOCUMENT_LENGTH,
  MAX_DOCUMENT_VALUES,
  MIB,
  TextError,
  TOO_DEEP,
  TOO_LONG,
  TOO_MANY_LINES,
  TOO_MANY_VALUES,
} from './limits.ts';
import { ValueBuilder, type Reading } from './yaml-values.ts';

/** Each repair parses the document again; this bounds the characters read that way. */
const REPAIR_BUDGET = 64 * MIB;
const MAX_REPAIRS = 500;

/** Where the document that starts at `start` ends. Directives stay with the document that they precede. */
export function yamlDocumentEnd(text: string, start: number): number {
  let from = start;
  for (let at = text.indexOf('\n---', from); at >= 0; at = text.indexOf('\n---', from)) {
    const followsDirective = text[text.lastIndexOf('\n', at - 1) + 1] === '%';
    if (!followsDirective && /^\s?$/.test(text.charAt(at + 4))) return at + 1;
    from = at + 4;
  }
  return text.length;
}

function isTooCommon(pattern: RegExp, text: string): boolean {
  let count = 0;
  while (count <= MAX_DOCUMENT_VALUES && pattern.test(text)) count++;
  return count > MAX_DOCUMENT_VALUES;
}

/** The parser holds an event for each value and a piece of text for each line or escape, so these are counted first. */
function checkSize(text: string): void {
  if (text.length > MAX_DOCUMENT_LENGTH) throw new TextError(TOO_LONG);
  if (text.length < MAX_DOCUMENT_VALUES) return;
  if (isTooCommon(/[,[{]|[-:?]\s/g, text)) throw new TextError(TOO_MANY_VALUES);
  if (isTooCommon(/[\n\\]|''/g, text)) throw new TextError(TOO_MANY_LINES);
}

function tryEvents(text: string): Event[] | YAMLException {
  try {
    return parseEvents(text, { maxDepth: MAX_DEPTH + 10 });
  } catch (error) {
    if (error instanceof YAMLException) return error;
    throw error;
  }
}

/**
 * Go accepts a quoted or bracketed value whose later lines are indented too little, and real bundles have them.
 * Leading space means nothing there, so this indents from the faulty line to where the value can first end.
 */
function indentContinuation(text: string, position: number): string | undefined {
  const start = text.lastIndexOf('\n', position - 1) + 1;
  const before = text.slice(0, start).trimEnd();
  const unfinished = tryEvents(`${before} `);
  if (Array.isArray(unfinished)) return undefined;
  const closer = unfinished.reason.includes('single') ? /'/g : unfinished.reason.includes('double') ? /"/g : /[\]}]/g;
  closer.lastIndex = start;
  const end = closer.exec(text)?.index;
  if (end === undefined) return undefined;
  // Deeper than anything that the line before can have opened.
  const lastLine = before.slice(before.lastIndexOf('\n') + 1);
  const indent = ' '.repeat(Math.min(lastLine.search(/[^\s-]|$/) + 2, 4 * MAX_DEPTH));
  const lines = text.slice(start, end).split('\n', MAX_DOCUMENT_LENGTH / indent.length);
  const value = lines.join('\n');
  return text.slice(0, start) + lines.map((line) => indent + line).join('\n') + text.slice(start + value.length);
}

/** Slips of copying and pasting, which the parser's own words would not point to. */
const SLIPS: [sign: RegExp, advice: string][] = [
  [/^```/m, 'remove the Markdown fence'],
  [/^ *\u00a0|^[- ]*[^\s:]+:\u00a0/m, 'replace the no-break space by a plain one'],
  [/^[ \t]*\/\//m, 'a comment starts with #, not //'],
];

function explain({ reason, mark }: YAMLException, text: string): TextError {
  if (reason.includes('maxDepth')) return new TextError(TOO_DEEP, mark?.line);
  const lineEnd = text.indexOf('\n', mark?.position);
  const nearby = text.slice(0, lineEnd < 0 ? undefined : lineEnd).slice(-500);
  const advice = SLIPS.find(([sign]) => sign.test(nearby))?.[1];
  const cause = reason === 'deficient indentation' ? 'a quote or bracket opened before here is not closed' : reason;
  return new TextError(`not valid YAML: ${cause}${advice ? ` (${advice})` : ''}`, mark?.line);
}

export function parseFully(document: string, reading: Reading): unknown[] {
  let text = document;
  for (let repairs = 0; ; repairs++) {
    checkSize(text);
    const events = tryEvents(text);
    if (Array.isArray(events)) return new ValueBuilder(text, events, reading).documents();
    if (events.reason !== 'deficient indentation' || !events.mark) throw explain(events, text);
    if (repairs > MAX_REPAIRS || repairs * text.length > REPAIR_BUDGET) {
      throw new TextError('too many continuation lines are indented less than their key', events.mark.line);
    }
    const repaired = indentContinuation(text, events.mark.position);
    if (repaired === undefined) throw explain(events, text);
    text = repaired;
  }
}

export function parseYaml(document: string, reading: Reading): unknown[] {
  checkSize(document);
  const parseValue = (yaml: string): unknown => {
    // A value with brackets inside brackets could nest past the limit where it stands, though not alone.
    const events = parseEvents(yaml, { maxDepth: MAX_DEPTH / 4 });
    return new ValueBuilder(yaml, events, reading).documents()[0];
  };
  const quick = readBlockYaml(document, reading.mode, parseValue);
  return quick ? [quick] : parseFully(document, reading);
}
