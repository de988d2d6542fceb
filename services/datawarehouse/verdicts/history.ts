// Finds the same builds and tests on earlier checkouts. A build is the same if its architecture, compiler and
// configuration are; a test, if its build, origin, path and platform are.
import type { mongo } from 'mongoose';
import type { Run } from '../../../schemas/verdicts.ts';
import type { BuildRecord, TestRecord } from '../records.ts';
import { FAILED, TESTS_BY_BUILD, type Warehouse } from '../store.ts';
import type { Earlier } from './baseline.ts';
import { RUNS_JUDGED, tellingRuns } from './decide.ts';

/** So many failures are followed further back, if the nearest checkouts show no pass. */
const MAX_FOLLOWED = 200;
const ALL_AT_ONCE = 100_000;

const BUILD_COLUMNS = [
  '_id',
  'checkoutId',
  'status',
  'architecture',
  'compiler',
  'config',
  'stamp',
  'triaged',
  'note',
] as const;
const RUN_COLUMNS = ['_id', 'buildId', 'origin', 'path', 'platform', 'status', 'labFault', 'time'] as const;
const TEST_COLUMNS = [...RUN_COLUMNS, 'stamp', 'triaged', 'note'] as const;
export type BuildRow = Pick<BuildRecord, (typeof BUILD_COLUMNS)[number]>;
export type TestRow = Pick<TestRecord, (typeof TEST_COLUMNS)[number]>;

const reading = (columns: readonly string[]): mongo.FindOptions => ({
  projection: Object.fromEntries(columns.map((name) => [name, 1])),
  batchSize: ALL_AT_ONCE,
});
export const findBuilds = ({ builds }: Warehouse, filter: mongo.Filter<BuildRecord>): Promise<BuildRow[]> =>
  builds.find(filter, reading(BUILD_COLUMNS)).toArray();
export const findTests = ({ tests }: Warehouse, filter: mongo.Filter<TestRecord>): Promise<TestRow[]> =>
  tests.find(filter, reading(TEST_COLUMNS)).toArray();

export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => string): Map<string, T[]> {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (groups.get(key)?.push(item) === undefined) groups.set(key, [item]);
  }
  return groups;
}

const kindOf = ({ architecture = '', compiler = '', config = '' }: BuildRow): string =>
  `${architecture}\0${compiler}\0${config}`;

interface Place {
  kind: string;
  /** Absent for the checkout's own builds. */
  checkout?: Earlier;
  /** How many nearer checkouts have a build of this kind. */
  distance: number;
}

export class History {
  readonly #places = new Map<string, Place>();
  readonly #byKind: Map<string, BuildRow[]>;

  private constructor(
    private readonly warehouse: Warehouse,
    private readonly own: BuildRow[],
    earlier: Earlier[],
    builds: BuildRow[],
  ) {
    const byCheckout = groupBy(builds, (build) => build.checkoutId);
    const distances = new Map<string, number>();
    for (const checkout of earlier) {
      for (const [kind, alike] of groupBy(byCheckout.get(checkout._id) ?? [], kindOf)) {
        const distance = distances.get(kind) ?? 0;
        distances.set(kind, distance + 1);
        for (const { _id } of alike) this.#places.set(_id, { kind, checkout, distance });
      }
    }
    for (const build of own) this.#places.set(build._id, { kind: kindOf(build), distance: -1 });
    this.#byKind = groupBy([...own, ...earlier.flatMap(({ _id }) => byCheckout.get(_id) ?? [])], kindOf);
  }

  static async load(warehouse: Warehouse, own: BuildRow[], earlier: Earlier[]): Promise<History> {
    const builds =
      earlier.length > 0
        ? await findBuilds(warehouse, { checkoutId: { $in: earlier.map(({ _id }) => _id) } })
        : [];
    return new History(warehouse, own, earlier, builds);
  }

  ofBuild(build: BuildRow): Run[] {
    return this.#builds(kindOf(build), 0, Infinity).flatMap((each) => this.#run(each._id, each));
  }

  /** By the id of each test. */
  async ofTests(tests: TestRow[]): Promise<Map<string, Run[]>> {
    const near = await this.#runs(tests, 0, RUNS_JUDGED);
    const unsettled = tests.filter(
      (test) => !tellingRuns(test.status ?? '', near(test)).some((run) => run.status === 'PASS'),
    );
    const far = await this.#runs(unsettled.slice(0, MAX_FOLLOWED), RUNS_JUDGED, Infinity);
    return new Map(tests.map((test) => [test._id, [...near(test), ...far(test)]]));
  }

  fixedBuilds(): { build: BuildRow; lastBad: Run }[] {
    return this.own.flatMap((build) => {
      const [lastBad] = build.status === 'PASS' ? tellingRuns('FAIL', this.ofBuild(build)) : [];
      return lastBad?.status === 'FAIL' ? [{ build, lastBad }] : [];
    });
  }

  /** The tests that failed on the nearest checkout, and pass wherever they ran on this one. */
  async fixedTests(): Promise<{ test: TestRow; lastBad: Run }[]> {
    const nearest = [...new Set(this.own.map(kindOf))].flatMap((kind) =>
      this.#builds(kind, 0, 1).map(({ _id }) => _id),
    );
    if (nearest.length === 0) return [];
    const failed = (await findTests(this.warehouse, { buildId: { $in: nearest }, ...FAILED })).filter(
      (test) => test.status === 'FAIL',
    );
    const now = await this.#alike(failed, -1, 0);
    return [...groupBy(failed, (test) => this.#seriesOf(test))].flatMap(([series, [before]]) => {
      const runs = now.get(series) ?? [];
      const [test, lastBad] = [runs[0], before && this.#run(before.buildId, before)[0]];
      return test && lastBad && runs.every(({ status }) => status === 'PASS') ? [{ test, lastBad }] : [];
    });
  }

  #builds(kind: string, from: number, to: number): BuildRow[] {
    return (this.#byKind.get(kind) ?? []).filter(({ _id }) => {
      const distance = this.#places.get(_id)?.distance ?? 0;
      return distance >= from && distance < to;
    });
  }

  #seriesOf({ buildId, origin, path, platform = '' }: TestRow): string {
    return `${this.#places.get(buildId)?.kind ?? ''}\0${origin}\0${path}\0${platform}`;
  }

  #run(buildId: string, { _id: id, status }: BuildRow | TestRow): Run[] {
    const checkout = this.#places.get(buildId)?.checkout;
    if (!checkout || !status) return [];
    const { git_commit_hash: commit, git_commit_name: commitName, start_time: startTime } = checkout.object;
    return [{ id, status, checkoutId: checkout._id, commit, commitName, startTime }];
  }

  /** The tests of the same series at some distances, by series. A test without a path is of no series. */
  async #alike(tests: TestRow[], from: number, to: number): Promise<Map<string, TestRow[]>> {
    const named = tests.filter(({ path }) => path !== '');
    const queries = [...groupBy(named, ({ buildId }) => this.#places.get(buildId)?.kind ?? '')].flatMap(
      ([kind, ofKind]) => {
        const buildIds = this.#builds(kind, from, to).map(({ _id }) => _id);
        return buildIds.length > 0
          ? [{ buildId: { $in: buildIds }, path: { $in: [...new Set(ofKind.map(({ path }) => path))] } }]
          : [];
      },
    );
    const found = await Promise.all(
      queries.map((query) =>
        this.warehouse.tests.find(query, { ...reading(RUN_COLUMNS), hint: TESTS_BY_BUILD }).toArray(),
      ),
    );
    return groupBy(found.flat(), (test) => this.#seriesOf(test));
  }

  async #runs(tests: TestRow[], from: number, to: number): Promise<(test: TestRow) => Run[]> {
    const bySeries = await this.#alike(tests, from, to);
    const distanceOf = ({ buildId }: TestRow): number => this.#places.get(buildId)?.distance ?? 0;
    return (test) =>
      (bySeries.get(this.#seriesOf(test)) ?? [])
        .filter(({ labFault }) => !labFault)
        .sort((a, b) => distanceOf(a) - distanceOf(b) || b.time.getTime() - a.time.getTime())
        .flatMap((run) => this.#run(run.buildId, run));
  }
}
