// CEL rules as text: enough to tell a rule from its reformatting without loading a parser.
import type { ValidationRule } from '../types.ts';
import { shortened } from './finding.ts';

const RAW_STRING = /[rR](?:"""[^]*?"""|'''[^]*?'''|"[^"]*"|'[^']*')/;
// An unclosed string runs to the end, so that no text is scanned twice.
const STRING = /("""|'''|"|')(?:\\[^]?|[^\\])*?(?:\1|$)/;
const TOKEN = new RegExp([RAW_STRING, STRING, /\/\/.*|\w+|\S/].map(({ source }) => source).join('|'), 'g');

/** The same for two rules that differ only in spacing, comments, the kind of quotes, or their messages. */
export function ruleIdentity({ rule, optionalOldSelf = false }: ValidationRule): string {
  const tokens = (rule.match(TOKEN) ?? []).filter((token) => !token.startsWith('//'));
  return JSON.stringify([optionalOldSelf, tokens.map((token) => token.replace(/^'([^'"]*)'$/, '"$1"'))]);
}

export const quotedRule = ({ rule }: ValidationRule): string => `\`${shortened(rule.replace(/\s+/g, ' ').trim())}\``;

/** The rule as it reads on an update that changes nothing. */
export function onUnchangedValue({ rule, optionalOldSelf }: ValidationRule): string {
  const oldSelf = optionalOldSelf ? 'optional.of(self)' : 'self';
  return rule.replace(TOKEN, (token) => (token === 'oldSelf' ? oldSelf : token));
}
