import { expect, test } from 'vitest';
import { compileFilter } from '../../src/messaging/topics/filter.js';
import { coded } from '../support/fixtures.js';

const ORDER = { total: 120, region: 'eu-west', customer: { tier: 'gold' }, items: ['tea'], note: null };

test.each([
  [{ 'customer.tier': 'gold', total: { gt: 100, lte: 120 } }, true],
  [{ 'customer.tier': 'gold', total: { lt: 120 } }, false],
  [{ total: { gte: '100' } }, false],
  [{ region: { prefix: 'eu-', ne: 'eu-east' }, 'items.0': { in: ['tea', 'milk'] } }, true],
  [{ note: null, 'note.text': { exists: false } }, true],
  [{ constructor: { exists: true } }, false],
  [{ $key: 'k1', $: { exists: true } }, true],
  [{ $key: { in: [] } }, false],
])('%j matches: %s', (filter, expected) => expect(compileFilter(filter)(ORDER, 'k1')).toBe(expected));

test.each([
  ['code', () => true],
  ['a pattern', { region: /eu/ }],
  ['an unknown operator', { total: { near: 1 } }],
  ['no condition', { total: {} }],
  ['too many comparisons', { total: { in: new Array(65).fill(1) } }],
  ['a deep path', { 'a.b.c.d.e.f.g.h.i': 1 }],
  ['long text', { region: 'x'.repeat(257) }],
])('%s is refused', (_, filter) => expect(() => compileFilter(filter)).toThrow(coded('INVALID_ARGUMENT')));
