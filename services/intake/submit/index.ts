import { createHash } from 'node:crypto';
import { mayWriteOrigin, type Principal } from '../../../libs/auth/index.ts';
import { describeFault, Problem } from '../../../libs/errors/index.ts';
import { Findings } from '../../../libs/job/findings.ts';
import { countTasks, kcidbIds, type ReadJob, withGuests } from '../../../libs/job/index.ts';
import { isDuplicateKey } from '../../../libs/store/index.ts';
import type { GuestRecipe, Order, Owner, Submitted } from '../../../schemas/job.ts';
import type { Desk } from '../desk.ts';
import { Parcel } from '../kcidb/parcel.ts';
import { mayRaisePriority } from '../permissions.ts';
import { countSet } from '../progress/roll-up.ts';
import type { JobRecord, SetRecords } from '../records.ts';
import { badRetention } from '../retention.ts';
import { type FirstIds, newSets, orderOf, reserveIds, type SetPlan } from '../sets.ts';
import { ownerOf } from './owner.ts';
import { needsLibrary, Planner, type Stock, treeFilter } from './plan.ts';

export interface Submission {
  read: ReadJob;
  caller: Principal;
  ignoreMissingTasks: boolean;
}

/** Tells a repeat from another job that reuses the key. */
export interface Receipt {
  _id: string;
  bodyHash: string;
}

interface Accepted {
  owner: Owner;
  retentionTag: string;
  plans: SetPlan[];
  warnings: string[];
}

export function receiptOf(
  caller: Principal,
  key: string | undefined,
  body: Uint8Array | string,
): Receipt | undefined {
  const hash = (data: Uint8Array | string): string => createHash('sha256').update(data).digest('base64url');
  return key ? { _id: hash(JSON.stringify([caller.user, key])), bodyHash: hash(body) } : undefined;
}

export async function earlierSubmission(
  { db }: Desk,
  receipt: Receipt | undefined,
): Promise<Submitted | undefined> {
  const earlier = receipt && (await db.submissions.findOne({ _id: receipt._id }));
  if (!earlier) return undefined;
  if (earlier.bodyHash !== receipt.bodyHash) {
    throw new Problem(422, `This Idempotency-Key was used for job ${earlier.jobId}, which is another job.`);
  }
  return { id: earlier.jobId, warnings: earlier.warnings };
}

async function stockFor({ distros, library }: Desk, recipes: GuestRecipe[]): Promise<Stock> {
  const trees: Stock['trees'] = new Map();
  for (const filter of recipes.flatMap((recipe) => treeFilter(recipe) ?? [])) {
    const key = JSON.stringify(filter);
    if (!trees.has(key)) trees.set(key, await distros.newest(filter));
  }
  const names = new Set(recipes.flatMap(({ tasks }) => tasks.filter(needsLibrary).map(({ name }) => name)));
  const tasks = await library.byNames([...names]);
  return { trees, tasks, suggest: tasks.size < names.size ? await library.speller() : () => '' };
}

async function accept(desk: Desk, { read, caller, ignoreMissingTasks }: Submission): Promise<Accepted> {
  const { job } = read;
  const { retentionTags, defaultRetentionTag, priorityGroups } = desk.settings;
  const recipes = job.recipeSets.flatMap((set) => withGuests<GuestRecipe>(set.recipes));
  const [owner, stock] = await Promise.all([ownerOf(job, caller, desk.peers), stockFor(desk, recipes)]);

  // Naming a test overwrites it, which only a writer of its origin may do.
  for (const { kcidb } of recipes.flatMap(({ tasks }) => tasks)) {
    const origin = kcidb?.testId.split(':')[0];
    if (origin !== undefined && !mayWriteOrigin(caller, origin)) {
      throw new Problem(403, `The token of ${caller.user} may not write tests of the origin "${origin}".`);
    }
  }
  const findings = new Findings();
  const retentionTag = job.retentionTag ?? defaultRetentionTag;
  const refusal = badRetention(retentionTag, job.product, retentionTags);
  if (refusal) findings.refuse(read.placeOf(job), refusal);
  const options = { ignoreMissingTasks, mayRaisePriority: mayRaisePriority(caller, priorityGroups) };
  const plans = new Planner(read, stock, options, findings).plan();
  findings.throwIfRefused();
  return {
    owner,
    retentionTag,
    plans,
    warnings: [...new Set([...read.warnings, ...findings.warnings].map(describeFault))],
  };
}

function newJob(
  id: number,
  ids: FirstIds,
  { read, caller }: Submission,
  accepted: Accepted,
): { job: JobRecord; sets: SetRecords[] } {
  const { whiteboard = '', group, product, cc, extraXml, kcidb, report = true } = read.job;
  const { owner, retentionTag, plans } = accepted;
  const specs = plans.flatMap(({ recipes }) => recipes.map(({ spec }) => spec));
  const job: JobRecord = {
    ...{
      _id: id,
      revision: 1,
      whiteboard,
      owner,
      submitter: caller.user,
      group,
      cc,
      retentionTag,
      product,
      extraXml,
      report,
    },
    checkoutId: kcidb?.checkoutId ?? kcidbIds.checkout(id),
    ownsCheckout: !kcidb,
    families: [...new Set(specs.flatMap(({ tree, anyDistro }) => (tree && !anyDistro ? tree.osMajor : [])))],
    status: 'Queued',
    result: 'New',
    counts: countTasks([]),
    sets: {},
    sent: { builds: 0, tests: 0, planned: 0 },
    reasons: [],
    submittedAt: new Date().toISOString(),
  };
  const sets = newSets(id, plans, ids);
  for (const { set } of sets) countSet(job, set, 1);
  return { job, sets };
}

/** The orders that a job would give, numbered from 1. Nothing is stored. */
export async function previewJob(
  desk: Desk,
  submission: Submission,
): Promise<{ recipeSets: Order[]; warnings: string[] }> {
  const accepted = await accept(desk, submission);
  const { job, sets } = newJob(1, { set: 1, recipe: 1, task: 1 }, submission, accepted);
  return { recipeSets: sets.map((set) => orderOf(job, set)), warnings: accepted.warnings };
}

export async function submitJob(
  desk: Desk,
  submission: Submission,
  receipt: Receipt | undefined,
): Promise<Submitted> {
  const { store, db } = desk;
  const accepted = await accept(desk, submission);
  const { plans, warnings } = accepted;
  const [id, ids] = await Promise.all([
    store.nextId('job'),
    reserveIds(plans, (counter, count) => store.nextId(counter, count)),
  ]);
  const { job, sets } = newJob(id, ids, submission, accepted);
  try {
    await store.transact(async ({ session, emit }) => {
      if (receipt)
        await db.submissions.insertOne({ ...receipt, jobId: id, warnings, at: new Date() }, { session });
      await db.jobs.insertOne(job, { session });
      await db.insert(sets, session);
      const { whiteboard, owner, checkoutId, submittedAt } = job;
      const recipeSetIds = sets.map(({ set }) => set._id);
      emit('intake.job.submitted', id, {
        id,
        whiteboard,
        owner: { name: owner.name, email: owner.email },
        checkoutId,
        submittedAt,
        recipeSetIds,
      });
      for (const records of sets) emit('intake.recipeset.queued', records.set._id, orderOf(job, records));
      const parcel = new Parcel(job);
      parcel.addCheckout();
      parcel.send(emit);
    });
  } catch (error) {
    // The same request came twice at once, and the other one won.
    const winner = isDuplicateKey(error) ? await earlierSubmission(desk, receipt) : undefined;
    if (winner) return winner;
    throw error;
  }
  return { id, warnings };
}
