import pino, { type Logger } from 'pino';

/** JSON lines on stderr, written at once, so that the last words before an exit are never lost. */
export const createLog = (verbosity: number): Logger =>
  pino(
    {
      level: verbosity >= 1 ? 'debug' : 'info',
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    pino.destination({ fd: 2, sync: true }),
  );
