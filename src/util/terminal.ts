import { styleText } from 'node:util';

// eslint-disable-next-line no-control-regex -- these are the characters to defuse
const CONTROLS = /[\u0000-\u0008\u000b-\u001f\u007f-\u009f\u202a-\u202e\u2066-\u2069]/g;

/** Makes text from users, catalogs or bundles unable to steer a terminal. Valid JSON stays valid. */
export const printable = (text: string): string =>
  text.replace(CONTROLS, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

export type Style = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';

/** Printable text, coloured only on a terminal and without NO_COLOR. */
export const paint = (style: Style, text: string): string =>
  process.stdout.isTTY && !process.env.NO_COLOR ? styleText(style, printable(text)) : printable(text);

/** A result, on stdout. */
export const print = (text: string): void => void process.stdout.write(`${printable(text)}\n`);

export const printJson = (value: unknown): void => print(JSON.stringify(value, null, 2));

/** Progress or an error, on stderr. */
export const inform = (text: string): void => void process.stderr.write(`${printable(text)}\n`);
