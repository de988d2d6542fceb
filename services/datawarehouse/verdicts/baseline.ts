// Which checkouts a checkout is compared with.
import type { Checkout } from '../../../schemas/kcidb/index.ts';
import type { CheckoutRecord } from '../records.ts';
import { objectOf, type Warehouse } from '../store.ts';

const MAX_CHECKOUTS = 20;
/** Of the checkouts before, so many are looked through for unpatched ones. */
const MAX_CANDIDATES = 100;

export type Earlier = CheckoutRecord & { object: Checkout };

export interface Baseline {
  /** Unpatched checkouts of the same tree, the nearest first. */
  earlier: Earlier[];
  /** For a patched checkout: the ids of those that stand for the tree without its patches. */
  bases: string[];
}

function ownFacts({ misc }: Checkout): { baseCheckoutId?: unknown; pipeline?: { purpose?: unknown } | null } {
  return misc?.retort ?? {};
}

const hasPatches = ({ patchset_hash, patchset_files }: Checkout): boolean =>
  Boolean(patchset_hash) || Boolean(patchset_files?.length);

export async function baselineOf({ checkouts }: Warehouse, own: CheckoutRecord | null): Promise<Baseline> {
  if (!own) return { earlier: [], bases: [] };
  const checkout = objectOf<Checkout>(own);
  const unpatched = async (filter: object): Promise<Earlier[]> => {
    const records = await checkouts
      .find(
        { ...filter, _id: { $ne: own._id }, patchset: { $not: { $gt: '' } } },
        { sort: { time: -1, _id: -1 }, limit: MAX_CANDIDATES },
      )
      .toArray();
    return records
      .map((record) => ({ ...record, object: objectOf<Checkout>(record) }))
      .filter(({ object }) => !hasPatches(object));
  };

  const { baseCheckoutId } = ownFacts(checkout);
  const named =
    typeof baseCheckoutId === 'string' && baseCheckoutId !== own._id
      ? await checkouts.findOne({ _id: baseCheckoutId })
      : null;
  const bases = [
    ...(named ? [{ ...named, object: objectOf<Checkout>(named) }] : []),
    ...(hasPatches(checkout) && own.commit
      ? await unpatched({ commit: own.commit, origin: own.origin })
      : []),
  ];
  // Checkouts that name no tree have nothing in common.
  const namesTree = own.url !== undefined || own.tree !== undefined;
  const { time } = bases[0] && bases[0].time < own.time ? bases[0] : own;
  const before = namesTree ? await unpatched({ branchKey: own.branchKey, time: { $lte: time } }) : [];
  // A bisection tests old commits late. Of two with the same time, the one that came first is the earlier.
  const onBranch = before.filter(
    (each) =>
      ownFacts(each.object).pipeline?.purpose !== 'bisection' &&
      (each.time < own.time || each.stamp < own.stamp),
  );

  const earlier = [...new Map([...bases, ...onBranch].map((each) => [each._id, each])).values()].slice(
    0,
    MAX_CHECKOUTS,
  );
  const standIn = hasPatches(checkout) ? earlier.slice(0, 1) : [];
  return { earlier, bases: (bases.length > 0 ? bases : standIn).map(({ _id }) => _id) };
}
