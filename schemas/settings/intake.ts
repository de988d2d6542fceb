export const intakeSettings = {};
