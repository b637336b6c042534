import { randomUUID } from 'node:crypto';

/** `JSON.stringify`, but a bigint is written as a number with all its digits. */
export function toJson(value: unknown, indent?: number): string {
  try {
    return JSON.stringify(value, null, indent);
  } catch {
    const mark = randomUUID();
    const marked = JSON.stringify(
      value,
      (_key, item: unknown) => (typeof item === 'bigint' ? mark + item : item),
      indent,
    );
    return marked.replace(new RegExp(`"${mark}(-?\\d+)"`, 'g'), '$1');
  }
}
