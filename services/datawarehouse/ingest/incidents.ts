import type { IncidentRecord } from '../records.ts';
import type { Tables } from './tables.ts';

const FIRST_RETRY_MS = 1000;
const GIVE_UP_MS = 90 * 24 * 3600 * 1000;

/**
 * Finds the checkout and time of each incident's result, and returns the checkouts. An incident that came before its
 * result is looked at again, ever more rarely, which spares every new test a search for incidents.
 */
export async function placeIncidents(
  tables: Tables,
  incidents: IncidentRecord[],
  now: Date,
): Promise<string[]> {
  const { tests, builds } = tables;
  const buildIdOf = ({ testId, buildId }: IncidentRecord): string | undefined =>
    testId === undefined ? buildId : tests.get(testId)?.buildId;
  await tests.load(incidents.map((incident) => incident.testId));
  await builds.load(incidents.map(buildIdOf));

  return incidents.flatMap((incident) => {
    const build = builds.get(buildIdOf(incident));
    const age = now.getTime() - incident.stamp / 1000;
    const waits = !build && (incident.testId ?? incident.buildId) !== undefined && age < GIVE_UP_MS;
    tables.incidents.put({
      ...incident,
      time: (tests.get(incident.testId) ?? build ?? incident).time,
      checkoutId: build?.checkoutId,
      placeAt: waits ? new Date(now.getTime() + Math.max(FIRST_RETRY_MS, age / 2)) : undefined,
    });
    return build ? [build.checkoutId] : [];
  });
}
