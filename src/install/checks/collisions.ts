import { keyOf } from '../../../api/object.ts';
import { Failure } from '../../util/errors.ts';
import type { Check } from './check.ts';

export const collisions: Check = ({ facts: { client, placeOf }, objects = [] }) => {
  if (!placeOf || objects.length === 0) return {};
  const places = objects.map((object) => ({
    title: `${object.kind} ${keyOf(object.metadata)}`,
    place: placeOf(object),
  }));
  return {
    failures: places.flatMap(({ title, place }) =>
      place.kind === 'taken' ? new Failure(`${title} ${place.why}`, { code: 'ObjectCollision' }) : [],
    ),
    unchecked: [
      ...places.flatMap(({ place }) => (place.kind === 'unknown' ? place.why : [])),
      ...(client ? [] : ['with objects in the cluster']),
    ],
  };
};
