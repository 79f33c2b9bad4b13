import { Catch, HttpException, type ArgumentsHost, type ExceptionFilter } from '@nestjs/common';
import { RowkitError, UnknownEntityName, type RowkitErrorCode } from '../errors';

const STATUSES: Partial<Record<RowkitErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  INVALID_EVENT: 400,
  INVALID_FILE: 400,
  INVALID_FILE_KEY: 400,
  INVALID_KEY: 400,
  INVALID_TIME: 400,
  INVALID_VALUE: 400,
  UNKNOWN_PROPERTY: 400,
  FILE_MISSING: 404,
  ROW_NOT_FOUND: 404,
  TRANSACTION_NOT_FOUND: 404,
  FILE_KEY_TAKEN: 409,
  FILE_NOT_KEPT: 409,
  UNDO_CONFLICT: 409,
  VALUE_NOT_RECORDED: 409,
  WRITE_CONFLICT: 409,
  EVENT_TOO_LARGE: 413,
  FILE_TOO_LARGE: 413,
  FILE_TYPE_REFUSED: 415,
};

function statusOf(error: RowkitError): number | undefined {
  return error instanceof UnknownEntityName ? 400 : STATUSES[error.code];
}

/** Matches only those errors, so that the application's other filters still get the rest. */
class InputError {
  static [Symbol.hasInstance](error: unknown): boolean {
    return error instanceof RowkitError && statusOf(error) !== undefined;
  }
}

/**
 * Answers with a 4xx where one of the library's errors comes from a request's input, such as a bad date or a wrong file
 * type.
 *
 * ```ts
 * app.useGlobalFilters(new RowkitExceptionFilter()); // a conflict answers { statusCode: 409, code: 'UNDO_CONFLICT', … }
 * ```
 *
 * Every other error is left to NestJS, which answers 500.
 */
@Catch(InputError)
export class RowkitExceptionFilter implements ExceptionFilter {
  catch(error: RowkitError, host: ArgumentsHost): void {
    const { code, message, property } = error;
    const body = { statusCode: statusOf(error) ?? 500, message, code, property };
    if (host.getType() !== 'http') throw new HttpException(body, body.statusCode, { cause: error });
    // Express and Fastify both have these.
    const response = host.switchToHttp().getResponse<{
      headersSent?: boolean;
      destroy?(): void;
      status(code: number): { type(type: string): { send(body: object): unknown } };
    }>();
    if (response.headersSent) response.destroy?.();
    else response.status(body.statusCode).type('application/json').send(body);
  }
}
