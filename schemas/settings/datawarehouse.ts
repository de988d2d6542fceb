export const datawarehouseSettings = {};
