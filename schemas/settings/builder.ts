export const builderSettings = {};
