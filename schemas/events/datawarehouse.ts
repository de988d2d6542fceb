export const datawarehouseEvents = {};
