function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      next.push(Math.min((row[j] ?? 0) + Number(a[i] !== b[j]), (row[j + 1] ?? 0) + 1, (next[j] ?? 0) + 1));
    }
    row = next;
  }
  return row[b.length] ?? 0;
}

/** The known word that `word` is most likely a misspelling of, if any is near. Case is ignored. */
export function closest(word: string, known: Iterable<string>): string | undefined {
  let best: string | undefined;
  let tooFar = word.length < 4 ? 2 : word.length < 10 ? 3 : 4;
  for (const candidate of known) {
    if (Math.abs(candidate.length - word.length) >= tooFar) continue;
    const distance = editDistance(word.toLowerCase(), candidate.toLowerCase());
    if (distance < tooFar) [best, tooFar] = [candidate, distance];
  }
  return best;
}
