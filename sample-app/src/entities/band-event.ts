import { Entity } from 'typeorm';
import { ChangeFeed, RowEvent } from 'typeorm-rowkit';

@Entity()
@ChangeFeed()
export class BandEvent extends RowEvent {}
