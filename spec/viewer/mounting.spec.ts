import { createServer } from 'node:http';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { expect } from 'chai';
import express from 'express';
import fastify from 'fastify';
import request from 'supertest';
import { RowkitSubscriber } from 'typeorm-rowkit';
import { createViewer } from 'typeorm-rowkit/viewer';
import { onEachDatabase, refused } from '../support/database';
import { fillStore, STORE } from './fixtures/store';

onEachDatabase(
  'mounting the viewer',
  STORE,
  (db) => {
    const viewer = () => createViewer(db.ds, { authorize: async (incoming) => incoming.user?.isAdmin });
    const signIn = (incoming, _response, next) => {
      incoming.user = { isAdmin: incoming.headers['x-admin'] === 'yes' };
      next();
    };
    async function expectServed(server) {
      for (const path of ['/admin/history', '/admin/history/']) {
        const { text, headers } = await request(server)
          .get(`${path}?entity=Order&key=7`)
          .set('x-admin', 'yes')
          .expect(200);
        expect(text)
          .to.include('A-1042')
          .and.not.match(/(href|action|src)="(\/|http)/);
        expect(headers['content-security-policy']).to.match(/^default-src 'none'; style-src 'sha256-/);
        expect((await request(server).get(path).expect(403)).text).not.to.include('Order');
      }
    }
    beforeEach(() => fillStore(db.ds));

    it('works in Express', () => expectServed(express().use(signIn).use('/admin/history', viewer())));

    it('works in Fastify', async () => {
      const app = fastify({ routerOptions: { ignoreTrailingSlash: true } });
      await app.addHook('onRequest', signIn).get('/admin/history', viewer()).ready();
      await expectServed(app.server).finally(() => app.close());
    });

    it('works in NestJS', async () => {
      @Module({})
      class AppModule {}
      const app = await NestFactory.create(AppModule, { logger: false });
      await app.use(signIn).use('/admin/history', viewer()).init();
      await expectServed(app.getHttpServer()).finally(() => app.close());
    });

    it('lets in only on true, only reads, and keeps a failure to the log', async () => {
      const errors = [];
      const ds = await db.join({
        subscribers: [RowkitSubscriber.with({ onError: (error) => errors.push(error.message) })],
      });
      const serve = (authorize) => request(createServer(createViewer(ds, { authorize })));
      for (const answer of [1, 'true', {}, undefined])
        await serve(() => answer)
          .get('/')
          .expect(403);
      await serve(() => true)
        .post('/')
        .expect(405)
        .expect('Allow', 'GET, HEAD');
      await serve(() => true)
        .head('/')
        .expect(200);
      const { text } = await serve(() => Promise.reject(new Error('No session store.')))
        .get('/')
        .expect(500);
      expect([text.includes('session store'), errors]).to.deep.equal([false, ['No session store.']]);
    });

    it('refuses a wrong set-up', async () => {
      const create = (options) => () => createViewer(db.ds, options);
      await refused(create(undefined), 'INVALID_CONFIGURATION', 'authorize');
      await refused(create({ authorize: () => true, entites: [] }), 'INVALID_CONFIGURATION', "'entities'");
      await refused(create({ authorize: () => true, entities: ['Ordr'] }), 'NOT_TRACKED', 'Ordr');
    });
  },
  ['sqlite'],
);
