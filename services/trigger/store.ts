import type { Model } from 'mongoose';
import { type Due, dueFields } from '../../libs/agenda/index.ts';
import { collection, Mixed, type Store } from '../../libs/store/index.ts';
import type { Firing } from '../../schemas/rules.ts';

const FIRINGS_KEPT_SECONDS = 90 * 24 * 3600;

/** It holds all that its action needs, so it outlives a change of its rule. */
export interface FiringRecord extends Omit<Firing, 'id' | 'variables' | 'createdAt' | 'finishedAt'>, Due {
  /** The rule's file and name. */
  ruleKey: string;
  lane: string;
  intervalSeconds: number;
  /** These two are JSON, as users' keys need not suit MongoDB. The action is dropped once it is done. */
  variables: string;
  payload?: string;
  causes: string[];
  chain?: string[];
  made: string[];
  unclearSince?: Date;
  createdAt: Date;
  finishedAt?: Date;
}

const firings = collection<FiringRecord>({
  name: 'firings',
  fields: {
    ...dueFields,
    rule: String,
    ruleKey: String,
    action: String,
    target: String,
    lane: String,
    intervalSeconds: Number,
    topic: String,
    messageId: String,
    variables: String,
    payload: String,
    causes: [String],
    chain: Mixed,
    made: [String],
    state: String,
    outcome: String,
    url: String,
    attempts: Number,
    unclearSince: Date,
    createdAt: Date,
    finishedAt: Date,
  },
  indexes: [
    [{ dueAt: 1 }, { sparse: true }],
    [{ finishedAt: 1 }, { expireAfterSeconds: FIRINGS_KEPT_SECONDS }],
    { made: 1 },
    { createdAt: -1, _id: -1 },
    { rule: 1, createdAt: -1, _id: -1 },
  ],
  shardKey: { _id: 'hashed' },
});

/** Until then, a paced rule (by its key) or a target that set a limit (by its lane) is left alone. */
interface Pause {
  _id: string;
  until: Date;
}

const pauses = collection<Pause>({ name: 'pauses', fields: { _id: String, until: Date } });

interface StoredRuleFile {
  _id: string;
  text: string;
  /** Changes with the text, so that other copies can notice cheaply. */
  revision: string;
}

const ruleFiles = collection<StoredRuleFile>({
  name: 'ruleFiles',
  fields: { _id: String, text: String, revision: String },
});

/** What a restart must know: the operator's last good files, and the topics that are bound. */
interface Memory {
  _id: 'files' | 'topics';
  json: string;
}

const memory = collection<Memory>({ name: 'memory', fields: { _id: String, json: String } });

export interface Models {
  firings: Model<FiringRecord>;
  pauses: Model<Pause>;
  ruleFiles: Model<StoredRuleFile>;
  memory: Model<Memory>;
}

export async function openModels(store: Store): Promise<Models> {
  const opened = await Promise.all([
    store.open(firings),
    store.open(pauses),
    store.open(ruleFiles),
    store.open(memory),
  ]);
  return { firings: opened[0], pauses: opened[1], ruleFiles: opened[2], memory: opened[3] };
}

export function firingView(firing: FiringRecord): Firing {
  const { _id: id, rule, action, target, topic, messageId, state, outcome, url, attempts } = firing;
  const variables = JSON.parse(firing.variables) as Record<string, string>;
  const [createdAt, finishedAt] = [firing.createdAt.toISOString(), firing.finishedAt?.toISOString()];
  return {
    id,
    rule,
    action,
    target,
    topic,
    messageId,
    variables,
    state,
    outcome,
    url,
    attempts,
    createdAt,
    finishedAt,
  };
}
