// The rules in force: the operator's files, and those stored through the API.
import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { pause } from '../../libs/async/index.ts';
import { describeFault, type Fault, InputError } from '../../libs/errors/index.ts';
import type { Logger } from '../../libs/logging/index.ts';
import type { RuleFile } from '../../schemas/rules.ts';
import { RuleBook } from './rules/book.ts';
import { type Loaded, loadWithFallback } from './rules/fallback.ts';
import { parseRuleFiles, parseRules, type RuleText } from './rules/parse.ts';
import { readRuleTexts, type RuleSource } from './rules/sources.ts';
import type { Models } from './store.ts';

/** An editor may empty a file before it writes it, so a change counts only if it lasts this long. */
const SETTLE_MS = 100;

function describe(files: Loaded['files'], source: RuleFile['source']): RuleFile[] {
  return [...files].map(([name, { rules, faults }]) => ({
    name,
    source,
    rules: rules.map((rule) => ({ name: rule.name, action: rule.action.kind, topics: rule.topics })),
    faults: faults.map(describeFault),
  }));
}

export class Library {
  book = new RuleBook([]);
  #operators: Loaded['files'] = new Map();
  #stored: Loaded['files'] = new Map();
  #seenFiles: RuleText[] | Fault | undefined;
  #seenRevisions = '';
  #syncing: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly source: RuleSource,
    private readonly models: Pick<Models, 'ruleFiles' | 'memory'>,
    private readonly log: Logger,
  ) {}

  get files(): RuleFile[] {
    return [...describe(this.#operators, 'settings'), ...describe(this.#stored, 'api')];
  }

  async store(name: string, text: string): Promise<void> {
    parseRules([{ file: name, text }]);
    await this.models.ruleFiles.updateOne({ _id: name }, { text, revision: randomUUID() }, { upsert: true });
  }

  /** Catches up with what any copy has stored. Calls take turns, so an older state never replaces a newer one. */
  syncStored(): Promise<void> {
    const sync = async (): Promise<void> => {
      const { ruleFiles } = this.models;
      const revisions = (await ruleFiles.find({}, { revision: 1 }).sort({ _id: 1 }).lean())
        .map(({ revision }) => revision)
        .join();
      if (revisions === this.#seenRevisions) return;
      const files = await ruleFiles.find().sort({ _id: 1 }).lean();
      this.#stored = new Map(files.flatMap(({ _id: file, text }) => [...parseRuleFiles([{ file, text }])]));
      this.#seenRevisions = revisions;
      this.#rebuild();
    };
    const synced = this.#syncing.then(sync);
    this.#syncing = synced.catch(() => undefined);
    return synced;
  }

  async syncFiles(): Promise<void> {
    const read = (): Promise<RuleText[] | Fault> =>
      readRuleTexts(this.source).catch((error: unknown) => {
        if (error instanceof InputError && error.faults[0]) return error.faults[0];
        throw error;
      });
    const latest = await read();
    if (isDeepStrictEqual(latest, this.#seenFiles)) return;
    if (this.#seenFiles && !isDeepStrictEqual(latest, await pause(SETTLE_MS).then(read))) return;

    const { memory } = this.models;
    const lastGood = JSON.parse((await memory.findById('files').lean())?.json ?? '[]') as RuleText[];
    const { texts, files } = loadWithFallback(Array.isArray(latest) ? latest : lastGood, lastGood);
    if (!Array.isArray(latest))
      files.set(latest.file ?? '', { rules: files.get(latest.file ?? '')?.rules ?? [], faults: [latest] });
    if (!isDeepStrictEqual(texts, lastGood))
      await memory.updateOne({ _id: 'files' }, { json: JSON.stringify(texts) }, { upsert: true });
    [this.#operators, this.#seenFiles] = [files, latest];
    this.#rebuild();
    for (const { name, faults, rules } of describe(files, 'settings')) {
      if (faults.length > 0)
        this.log.error(
          { file: name, faults, rules: rules.length },
          'A rule file is broken; its old rules stay in force',
        );
      else this.log.info({ file: name, rules: rules.length }, 'Loaded a rule file');
    }
  }

  #rebuild(): void {
    this.book = new RuleBook(
      [...this.#operators.values(), ...this.#stored.values()].flatMap(({ rules }) => rules),
    );
  }
}
