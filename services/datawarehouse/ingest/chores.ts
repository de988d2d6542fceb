import type { Warehouse } from '../store.ts';
import { chore, type Piece } from './piece.ts';

const AT_ONCE = 500;

/** Ends the quiet periods that are over, and looks again for the results of incidents that came first. */
export async function doChores(warehouse: Warehouse, write: (piece: Piece) => Promise<void>): Promise<void> {
  const due = { $lte: new Date() };
  const options = { projection: { _id: 1 }, limit: AT_ONCE };
  const wake = (await warehouse.progress.find({ quietAt: due }, options).toArray()).map(({ _id }) => _id);
  const place = (await warehouse.incidents.find({ placeAt: due }, options).toArray()).map(({ _id }) => _id);
  if (wake.length + place.length > 0) await write(chore({ wake, place }));
}
