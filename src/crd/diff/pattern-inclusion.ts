// Does one RE2 pattern match every text that another does? Both automata are run side by side, shortest texts first.
import type { RE2JS } from 're2js';

interface Instruction {
  op: number;
  out: number;
  arg: number;
  runes: ArrayLike<number> & Iterable<number>;
  matchRune(rune: number): boolean;
}

/** RE2's compiled form, which re2js exposes but does not type. */
interface Program {
  inst: Instruction[];
  start: number;
  startCond(): number;
}

const OP = { alt: 1, altMatch: 2, capture: 3, assertion: 4, match: 6, nop: 7, firstRune: 8, lastRune: 11 };
const AT = { lineStart: 1, lineEnd: 2, textStart: 4, textEnd: 8, wordEdge: 16, noWordEdge: 32 };
const IGNORE_CASE = 1;
const LAST_RUNE = 0x10ffff;

export type Inclusion = { kind: 'included' | 'undecided' } | { kind: 'excluded'; example: string };

/** Steps left; counted rather than timed, so that the verdict never varies. */
export interface Effort {
  left: number;
}

/** All that an assertion such as `\b` can see of a neighbouring character. */
type Side = 'edge' | 'newline' | 'word' | 'other';

/** The instructions waiting for the next character. A pattern that has matched stays so, as it is only searched for. */
type Threads = number[] | 'matched';

const sideOf = (rune: number): Side =>
  rune === 10 ? 'newline' : /\w/.test(String.fromCodePoint(rune)) ? 'word' : 'other';

function assertionsBetween(left: Side, right: Side): number {
  let holding = (left === 'word') === (right === 'word') ? AT.noWordEdge : AT.wordEdge;
  if (left === 'edge') holding |= AT.textStart;
  if (right === 'edge') holding |= AT.textEnd;
  if (left === 'edge' || left === 'newline') holding |= AT.lineStart;
  if (right === 'edge' || right === 'newline') holding |= AT.lineEnd;
  return holding;
}

const readsRune = ({ op }: Instruction): boolean => op >= OP.firstRune && op <= OP.lastRune;
const ignoresCase = (step: Instruction): boolean => step.runes.length === 1 && (step.arg & IGNORE_CASE) !== 0;
const codePoints = (text: string): number[] => [...text].map((character) => character.codePointAt(0) ?? 0);

// Letters come first so that examples read well. The last two are what `k` and `s` also match when case is ignored.
const ALWAYS_TRIED = [...codePoints('a0A-'), ...Array.from({ length: 129 }, (_, i) => (i + 32) % 129), 0x212a, 0x17f];

/** One character of each class that the programs can tell apart. */
function alphabetOf(programs: Program[], effort: Effort): number[] | undefined {
  const readers = programs.flatMap(({ inst }) => inst.filter(readsRune));
  if (readers.some((step) => ignoresCase(step) && (step.runes[0] ?? 0) > 127)) return undefined;
  const distinct = new Map<string, Instruction>();
  for (const step of readers) {
    if ((effort.left -= step.runes.length) < 0) return undefined;
    distinct.set(`${ignoresCase(step)} ${[...step.runes].join()}`, step);
  }
  const steps = [...distinct.values()];
  const edges = steps.flatMap(({ runes }) => [...runes].flatMap((rune) => [rune, rune + 1]));

  const classes = new Map<string, number>();
  for (const rune of new Set([...ALWAYS_TRIED, 0x81, 0x180, 0x212b, 0xe000, ...edges])) {
    if ((effort.left -= steps.length) < 0) return undefined;
    if (rune > LAST_RUNE || (rune >= 0xd800 && rune <= 0xdfff)) continue;
    const signature = sideOf(rune) + steps.map((step) => Number(step.matchRune(rune))).join('');
    if (!classes.has(signature)) classes.set(signature, rune);
  }
  return [...classes.values()];
}

/** The instructions that could read a character here, a fresh attempt at the pattern included. */
function readersAt(program: Program, threads: Threads, holding: number, effort: Effort): Instruction[] | 'matched' {
  if (threads === 'matched') return threads;
  const readers: Instruction[] = [];
  const reached = new Set([program.start, ...threads]);
  for (const index of reached) {
    const step = program.inst[index];
    effort.left--;
    if (!step) continue;
    if (step.op === OP.match) return 'matched';
    if (readsRune(step)) readers.push(step);
    else if (step.op === OP.alt || step.op === OP.altMatch) reached.add(step.out).add(step.arg);
    else if (step.op === OP.nop || step.op === OP.capture) reached.add(step.out);
    else if (step.op === OP.assertion && (step.arg & ~holding) === 0) reached.add(step.out);
  }
  return readers;
}

function advance(program: Program, threads: Threads, left: Side, rune: number, effort: Effort): Threads {
  const readers = readersAt(program, threads, assertionsBetween(left, sideOf(rune)), effort);
  if (readers === 'matched') return readers;
  return [...new Set(readers.filter((step) => step.matchRune(rune)).map(({ out }) => out))].sort((a, b) => a - b);
}

export function patternInclusion(narrow: RE2JS, wide: RE2JS, effort: Effort): Inclusion {
  const [inner, outer] = [narrow.re2().prog as Program, wide.re2().prog as Program];
  const alphabet = alphabetOf([inner, outer], effort);
  if (!alphabet) return { kind: 'undecided' };
  const innerIsAnchored = (inner.startCond() & AT.textStart) !== 0;

  const states = new Map<string, { text: string; left: Side; a: Threads; b: Threads }>();
  states.set('', { text: '', left: 'edge', a: [], b: [] });
  for (const { text, left, a, b } of states.values()) {
    const matches = (program: Program, threads: Threads): boolean =>
      readersAt(program, threads, assertionsBetween(left, 'edge'), effort) === 'matched';
    if (matches(inner, a) && !matches(outer, b)) return { kind: 'excluded', example: text };

    for (const rune of alphabet) {
      if (effort.left < 0) return { kind: 'undecided' };
      const nextA = advance(inner, a, left, rune, effort);
      if (nextA.length === 0 && innerIsAnchored) continue;
      const nextB = advance(outer, b, left, rune, effort);
      const key = `${sideOf(rune)} ${String(nextA)} ${String(nextB)}`;
      if (nextB === 'matched' || states.has(key)) continue;
      states.set(key, { text: text + String.fromCodePoint(rune), left: sideOf(rune), a: nextA, b: nextB });
    }
  }
  return { kind: 'included' };
}
