// The fields of a validation rule, short of compiling it.
import { propertyOf, valuesOf } from '../types.ts';
import type { Schema, ValidationRule } from '../types.ts';
import type { Fault, Node } from './nodes.ts';

const REASONS = ['FieldValueInvalid', 'FieldValueForbidden', 'FieldValueRequired', 'FieldValueDuplicate'];
const STEP = /\.([^.[\]]+)|\['((?:[^'\\]|\\[abfnrtv'\\])*)'\]/gy;

function resolves(fieldPath: string, root: Schema): boolean {
  let schema: Schema | undefined = root;
  let read = 0;
  for (const [step, plain, quoted = ''] of fieldPath.matchAll(STEP)) {
    const name = plain ?? quoted.replace(/\\(['\\])/g, '$1');
    const anyValue: Schema | undefined = schema?.additionalProperties === true ? {} : undefined;
    schema = schema && (schema.properties ? propertyOf(schema, name) : (valuesOf(schema) ?? anyValue));
    read += step.length;
  }
  return !!schema && read === fieldPath.length;
}

const isBlank = (text = ''): boolean => text !== '' && text.trim() === '';
const hasLines = (text = ''): boolean => /[\r\n]/.test(text.trim());

const CHECKS: [keyof ValidationRule, (rule: ValidationRule, schema: Schema) => unknown, string][] = [
  ['rule', ({ rule }) => !rule.trim(), 'must not be empty'],
  ['message', ({ message }) => isBlank(message), 'must not be blank'],
  ['message', ({ message }) => hasLines(message), 'must be one line'],
  ['message', ({ rule, message }) => hasLines(rule) && !message, 'is required for a rule of several lines'],
  ['messageExpression', ({ messageExpression }) => isBlank(messageExpression), 'must not be blank'],
  ['reason', ({ reason }) => reason !== undefined && !REASONS.includes(reason), `must be one of ${REASONS.join(', ')}`],
  [
    'fieldPath',
    ({ fieldPath }, schema) => fieldPath && !resolves(fieldPath, schema),
    "must lead to a field below the rule, as .a.b or .a['b'] does, with no list index",
  ],
];

export const ruleFieldFaults = ({ schema, path }: Node): Fault[] =>
  (schema['x-kubernetes-validations'] ?? []).flatMap((rule, index) =>
    CHECKS.filter(([, breaks]) => breaks(rule, schema)).map(([field, , message]) => ({
      path: `${path}.x-kubernetes-validations[${index}].${field}`,
      message,
    })),
  );
