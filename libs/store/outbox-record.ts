import { Types } from 'mongoose';
import { type Draft, type Headers, MAX_MESSAGE_BYTES, type Outgoing } from '../bus/message.ts';

const RECORD_CHARACTERS = 1024 * 1024;

/** Events that were written together with a change of state, and wait to be published. */
export interface OutboxRecord {
  _id: Types.ObjectId;
  /** Two lines an event: its routing, then its body. As text, users' JSON is safe from BSON's rules. */
  lines: string;
  count: number;
  /** The copy that publishes it. Any copy may take over once the lease has run out. */
  holder: string;
  leasedUntil: Date;
}

/**
 * The id of a record without events. While its lease runs, published records are kept, so that a backup holds the
 * events that were on the broker at its moment. Once it has run out, it is swept away like any other.
 */
export const KEEP_MARK = new Types.ObjectId('0'.repeat(24));

export interface Packed {
  record: OutboxRecord;
  messages: Outgoing[];
}

// The id comes from the record, so an event that is published twice has the same one.
const messageId = (record: Types.ObjectId, index: number): string => `${record.toHexString()}-${index}`;

function refuseOversized({ key, body }: Draft): void {
  if (body.length * 3 > MAX_MESSAGE_BYTES && Buffer.byteLength(body) > MAX_MESSAGE_BYTES) {
    throw new Error(`The event ${key} is larger than ${MAX_MESSAGE_BYTES} bytes.`);
  }
}

export function pack(drafts: readonly Draft[], holder: string, leasedUntil: Date): Packed[] {
  const packs: Packed[] = [];
  for (const draft of drafts) {
    refuseOversized(draft);
    let last = packs.at(-1);
    if (!last || last.record.lines.length + draft.body.length > RECORD_CHARACTERS) {
      last = {
        record: { _id: new Types.ObjectId(), lines: '', count: 0, holder, leasedUntil },
        messages: [],
      };
      packs.push(last);
    }
    const { key, body, correlationId, headers } = draft;
    last.record.lines += `${JSON.stringify([key, correlationId, headers])}\n${body}\n`;
    last.messages.push({
      key,
      body,
      correlationId,
      headers,
      messageId: messageId(last.record._id, last.record.count++),
    });
  }
  return packs;
}

export function unpack({ _id, lines, count }: OutboxRecord): Outgoing[] {
  const split = lines.split('\n');
  return Array.from({ length: count }, (_, index) => {
    const [key, correlationId, headers] = JSON.parse(split[2 * index] ?? '') as [
      string,
      string | null,
      Headers | null,
    ];
    const body = split[2 * index + 1] ?? '';
    return {
      key,
      body,
      correlationId: correlationId ?? undefined,
      headers: headers ?? undefined,
      messageId: messageId(_id, index),
    };
  });
}
