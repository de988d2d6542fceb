export const builderEvents = {};
