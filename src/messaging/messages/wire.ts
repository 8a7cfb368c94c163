/** What a sender and a receiver say to each other: three RSocket methods, in MessagePack. */
import { MESSAGES } from './limits.js';
import { fieldsOf, isId, malformed } from './reading.js';

export const MESSAGE_PROTOCOL = 'message';

/** `turn` counts a sender's connections. Only its latest is heard, so nothing that is late can come in by an old one. */
export interface From {
  sender: string;
  turn: number;
}

/** Answered with `{ epoch }`, which names the receiver's memory of this sender. */
export interface Hello extends From {
  /** The ids that may still be sent again. The receiver forgets the rest. */
  open: string[];
}

export interface Delivery extends From {
  epoch: string;
  id: string;
  value: Uint8Array;
  /** Ids that will not be sent again. */
  settled: string[];
}

export type Outcome =
  | { status: 'done'; result?: Uint8Array | undefined }
  | { status: 'failed'; code: string; message: string; data?: Uint8Array | undefined };

/** `busy` and `closing` say that the id has not been handled. `stale` says nothing of it, but asks for a new hello. */
export type Answer = Outcome | { status: 'busy' } | { status: 'closing' } | { status: 'stale' };

const isIds = (value: unknown): value is string[] =>
  Array.isArray(value) && value.length <= MESSAGES.maxInFlight && value.every(isId);
const bytesOf = (value: unknown) => (value instanceof Uint8Array ? value : undefined);

export function readFrom(given: unknown): From {
  const { sender, turn } = fieldsOf(given);
  if (isId(sender) && typeof turn === 'number' && Number.isSafeInteger(turn)) return { sender, turn };
  throw malformed('request');
}

export function readHello(given: unknown): Hello {
  const { open } = fieldsOf(given);
  if (isIds(open)) return { ...readFrom(given), open };
  throw malformed('hello');
}

export function readEpoch(given: unknown): string {
  const { epoch } = fieldsOf(given);
  if (isId(epoch)) return epoch;
  throw malformed('answer to the hello');
}

export function readDelivery(given: unknown): Delivery {
  const { id, value, settled } = fieldsOf(given);
  if (isId(id) && value instanceof Uint8Array && value.length <= MESSAGES.maxValueBytes && isIds(settled)) {
    return { ...readFrom(given), epoch: readEpoch(given), id, value, settled };
  }
  throw malformed('message');
}

export function readAnswer(given: unknown): Answer {
  const { status, result, code, message, data } = fieldsOf(given);
  if (status === 'busy' || status === 'closing' || status === 'stale') return { status };
  if (status === 'done') return { status, result: bytesOf(result) };
  if (status !== 'failed' || !isId(code) || typeof message !== 'string') throw malformed('answer');
  return { status, code, message: message.slice(0, MESSAGES.maxErrorLength), data: bytesOf(data) };
}
