import { Catch, HttpException, HttpStatus, type ArgumentsHost } from '@nestjs/common';
import { BaseExceptionFilter } from '@nestjs/core';
import { RowkitError, type RowkitErrorCode } from 'typeorm-rowkit';

const STATUS: Partial<Record<RowkitErrorCode, HttpStatus>> = {
  INVALID_ARGUMENT: HttpStatus.BAD_REQUEST,
  INVALID_TIME: HttpStatus.BAD_REQUEST,
  INVALID_VALUE: HttpStatus.BAD_REQUEST,
  FILE_MISSING: HttpStatus.NOT_FOUND,
  ROW_NOT_FOUND: HttpStatus.NOT_FOUND,
  TRANSACTION_NOT_FOUND: HttpStatus.NOT_FOUND,
  UNDO_CONFLICT: HttpStatus.CONFLICT,
  VALUE_NOT_RECORDED: HttpStatus.CONFLICT,
};

/** Answers with a 4xx where one of the library's errors is the client's doing. */
@Catch(RowkitError)
export class RowkitErrorFilter extends BaseExceptionFilter {
  override catch(error: RowkitError, host: ArgumentsHost): void {
    const statusCode = STATUS[error.code];
    super.catch(
      statusCode ? new HttpException({ statusCode, message: error.message, code: error.code }, statusCode) : error,
      host,
    );
  }
}
