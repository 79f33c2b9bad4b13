import { join } from 'node:path';
import { ClassSerializerInterceptor, Module, type DynamicModule, type LogLevel } from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import type { NestExpressApplication } from '@nestjs/platform-express';
import { TypeOrmModule } from '@nestjs/typeorm';
import type { NextFunction, Request, Response } from 'express';
import { DataSource } from 'typeorm';
import { RowkitExceptionFilter, RowkitModule } from 'typeorm-rowkit/nestjs';
import { ActivityController } from './activity.controller';
import { BandsController } from './bands.controller';
import { BandsService } from './bands.service';
import { databaseOptions, type Settings } from './database';
import { Band } from './entities/band';
import { LedgerEntry } from './entities/ledger-entry';
import { Staff } from './entities/staff';
import { parseActor } from './input';
import { LedgerService } from './ledger.service';
import { PastController } from './past.controller';
import { PastService } from './past.service';
import { seed, seedStaff } from './seed';
import { photoStorage } from './storage';
import { ViewerController } from './viewer.controller';

@Module({})
class AppModule {}

function appModule(settings: Settings): DynamicModule {
  return {
    module: AppModule,
    imports: [
      TypeOrmModule.forRoot({ ...databaseOptions(settings), retryAttempts: 0 }),
      TypeOrmModule.forFeature([Band, LedgerEntry]),
      RowkitModule.forRoot({
        actor: (request: Request) => parseActor(request.headers['x-actor']),
        actorEntity: Staff,
        context: (request: Request) => ({ request: `${request.method} ${request.path}` }),
        storages: { photos: photoStorage(settings) },
      }),
      RowkitModule.forFeature([Band]),
    ],
    controllers: [ActivityController, BandsController, PastController, ViewerController],
    providers: [
      BandsService,
      PastService,
      LedgerService,
      { provide: APP_FILTER, useClass: RowkitExceptionFilter },
      { provide: APP_INTERCEPTOR, useClass: ClassSerializerInterceptor },
    ],
  };
}

/** The application, ready to listen. A database that has never had a band is seeded. */
export async function createApp(settings: Settings): Promise<NestExpressApplication> {
  const logger: LogLevel[] = ['error', 'warn'];
  const app = await NestFactory.create<NestExpressApplication>(appModule(settings), { logger, abortOnError: false });
  app.use((_request: Request, response: Response, next: NextFunction) => {
    response.set({
      'Content-Security-Policy': "default-src 'self'; frame-ancestors 'none'",
      'X-Content-Type-Options': 'nosniff',
    });
    next();
  });
  app.useStaticAssets(join(__dirname, '..', 'public'));
  await app.init();
  await seedStaff(app.get(DataSource));
  const bands = app.get(BandsService);
  if ((await bands.list()).length + (await app.get(PastService).deleted()).length === 0)
    await seed(bands, app.get(DataSource));
  return app;
}
